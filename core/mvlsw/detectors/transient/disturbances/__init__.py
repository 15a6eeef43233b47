"""Disturbances: changes in the power of channels that no stripe explains."""
