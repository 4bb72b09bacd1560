"""Writing tables that open the same in pandas and in a spreadsheet."""

import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path


def as_text(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, float) and math.isnan(value):
        return None
    return as_text(value) if isinstance(value, str) else value


def _for_tsv(cell: object) -> object:
    """Readers of TSV split at every tab and line end, quoted or not."""
    text = "" if cell is None else re.sub(r"[\t\r\n]", " ", str(cell))
    return text if text.strip() else "n/a"


class Table:
    """A CSV file, or a TSV file as BIDS has it. Truth is 1 or 0.

    A value that does not exist is an empty cell in CSV, and ``n/a`` in TSV.
    """

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._tabbed = path.suffix == ".tsv"
        self._file = path.open("w", newline="", encoding="utf-8")
        self._writer = csv.DictWriter(
            self._file, columns, delimiter="\t" if self._tabbed else ",", lineterminator="\n"
        )
        self._writer.writeheader()

    def add(self, **row: object) -> None:
        cells = {column: _cell(value) for column, value in row.items()}
        if self._tabbed:
            cells = {column: _for_tsv(cell) for column, cell in cells.items()}
        self._writer.writerow(cells)

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()
