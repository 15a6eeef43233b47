"""A picture of the fibre over time."""
