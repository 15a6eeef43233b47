"""The stages that reduce samples to something small enough to keep."""
