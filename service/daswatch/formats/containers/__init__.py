"""General-purpose formats, which hold arrays under names that their writer chose."""
