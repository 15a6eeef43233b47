"""The detector of stripes, disturbances and dead channels. It needs no labels."""
