"""Training examples and training jobs."""
