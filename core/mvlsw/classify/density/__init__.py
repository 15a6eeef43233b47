"""The methods ``coherence`` and ``likelihood``: one Student density of the features a class."""
