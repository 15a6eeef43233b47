"""The method ``spectrum``: the local spectral matrix, read by a forest and a linear model."""
