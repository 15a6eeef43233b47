"""Preparing samples for the stages, and reporting the gaps in them."""
