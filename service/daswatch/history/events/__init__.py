"""Events and their reviews: what to look for, how they are stored, and how they are found."""
