"""From the changes in one interval to runs of channels, and from runs to lasting shifts."""
