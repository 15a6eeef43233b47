"""Low-frequency DAS: the signed signal, low-pass filtered and decimated."""
