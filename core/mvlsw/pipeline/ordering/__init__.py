"""Putting frames in order, and linking sample numbers to UTC."""
