"""Reading tables and logs as they were saved.

`source` gives bytes and `text` lines. From the first lines, `detect` chooses between a delimited
table (`layout`, `delimited`, `rows`) and a labelled log (`labels`, `labelled`). Either one enters
each line in the `ledger`, from which `table` hands out chunks.
"""

from rtrls.files.table.ledger import Chunk
from rtrls.files.table.options import TableOptions
from rtrls.files.table.table import Table, open_table

__all__ = ["Chunk", "Table", "TableOptions", "open_table"]
