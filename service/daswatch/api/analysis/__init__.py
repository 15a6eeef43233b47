"""Routes that work on samples which the caller sends, with no stream."""
