"""CSV and TSV as people save them. Where one is ambiguous, the error names the option to give."""

from daswatch.formats.table.labels import LabelRange, Labels, parse_labels
from daswatch.formats.table.memory import Table, parse_table

__all__ = ["LabelRange", "Labels", "Table", "parse_labels", "parse_table"]
