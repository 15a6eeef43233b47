"""Rules that turn events into alarms, and the notifications that tell people of them."""
