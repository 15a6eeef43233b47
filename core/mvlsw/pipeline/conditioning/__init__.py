"""Preparing samples for the stages: dropouts, unwrapping, differentiating, and gaps."""
