"""Stripes: the same signal at the same instant on distant channels."""
