"""Watching a whole fibre: zones, the label-free detector, and trained models on zone stacks."""
