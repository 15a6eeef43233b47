"""CSV and TSV as people save them. What is ambiguous is refused, with the option that settles it."""

from daswatch.sources.table.labels import LabelRange, Labels, parse_labels
from daswatch.sources.table.memory import Table, parse_table

__all__ = ["LabelRange", "Labels", "Table", "parse_labels", "parse_table"]
