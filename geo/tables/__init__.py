"""Read tables as people save them, and write tables that other programs open rightly."""

from geo.tables.read import TableLike, read_table
from geo.tables.write import write_table

__all__ = ["TableLike", "read_table", "write_table"]
