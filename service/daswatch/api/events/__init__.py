"""Routes that list events, review them and give their clips."""
