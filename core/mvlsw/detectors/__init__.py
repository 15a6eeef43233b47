"""The stages that find events."""
