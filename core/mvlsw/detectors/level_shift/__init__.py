"""Lasting changes in the logs, judged against a reference that does not drift."""
