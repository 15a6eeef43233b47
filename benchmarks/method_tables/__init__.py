"""Size, power, error and coverage of the analysis library, beside the published tables."""
