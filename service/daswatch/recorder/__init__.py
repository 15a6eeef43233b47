"""The recorder, which takes committed results from the broker into history, each once."""
