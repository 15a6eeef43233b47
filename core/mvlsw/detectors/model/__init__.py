"""A trained model, run on a live fibre."""
