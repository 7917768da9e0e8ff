"""The one reader of flatfiles, site files and pair tables, and the writer of results."""

from .table import Table, read_table

__all__ = ["Table", "read_table"]
