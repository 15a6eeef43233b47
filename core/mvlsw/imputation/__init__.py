"""Filling gaps, in whole recordings and in live streams."""
