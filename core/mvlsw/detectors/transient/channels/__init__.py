"""Each channel on its own: Haar band powers, their baselines, and dead channels."""
