"""Reading tables and logs as they were saved.

source (bytes) → text (lines) → layout (what the first lines show) → delimited or labelled
(rows) → table (the interface).
"""

from rtrls.files.table.ledger import Chunk
from rtrls.files.table.options import TableOptions
from rtrls.files.table.table import Table, open_table

__all__ = ["Chunk", "Table", "TableOptions", "open_table"]
