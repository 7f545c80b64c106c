"""What every format comes down to, which is lines of cells, and the limits on how much is read."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from forestwave.errors import InputError
from forestwave.files import MOST_BYTES

MOST_ROWS = 200_000
MOST_UNPACKED = 200_000_000  # bytes inside workbooks and Parquet files
MOST_CELLS = 20_000_000  # where a small file can describe a large grid

Cell = str | float
Row = tuple[int, list[Cell]]  # a line's number and its cells


class Spanned(str):
    """The empty cell to the right of a merged text."""


SPANNED = Spanned()
UNCALCULATED = "#UNCALCULATED"  # a formula with no stored result


def cell_of(value: Any) -> Cell:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool) or not isinstance(value, Real):
        return "" if value is None else str(value)
    if isinstance(value, int) and abs(value) > 2**53:  # an identifier, which a float would round
        return str(value)
    return float(value) if value == value else ""


def check_rows(count: int, slack: int = 1) -> None:
    """With `slack`, the count is of lines, some of which may be no rows."""
    if count > slack * MOST_ROWS + 200 * (slack > 1):
        raise InputError(
            f"there are more than the limit of {MOST_ROWS:,} rows, in all tables together. Average them over "
            "distance, or use a part of them."
        )


def check_cells(count: int, most: int = MOST_CELLS) -> None:
    if count > most:
        raise InputError(
            f"the table spreads over more than {most:,} cells. Copy the columns that matter to a new file."
        )


@dataclass
class Allowance:
    """What has been read so far, of all files together."""

    size: int = 0
    unpacked: int = 0

    def spend(self, size: int = 0, unpacked: int = 0) -> None:
        self.size, self.unpacked = self.size + size, self.unpacked + unpacked
        if self.size > MOST_BYTES or self.unpacked > MOST_UNPACKED:
            most = MOST_BYTES if self.size > MOST_BYTES else MOST_UNPACKED
            raise InputError(
                f"this is more than the limit of {most // 10**6} MB, for all files together and once unpacked. "
                "Use a part of the data."
            )


@dataclass
class Grid:
    """Lines whose cells are already apart: a worksheet, or records under a `header` of their keys."""

    lines: list[list[Cell]]
    name: str = ""
    header: list[str] | None = None
    numbers: list[int] | None = None  # of the lines, where they are not 1, 2, 3 and so on
    noun: str = "line"
    damaged: list[int] = field(default_factory=list)

    def splits(self, index: int) -> Iterator[tuple[str, list[Cell]]]:
        """Each way to part a line into cells, with its separator."""
        yield "", self.lines[index]

    def wordy(self, index: int) -> bool:
        """A quick test of whether a line could be a header."""
        cells = self.lines[index]
        return any(cells) and all(isinstance(cell, str) for cell in cells)

    def rows(self, span: range, separator: str, width: int) -> Iterator[Row]:
        return ((self.numbers[index] if self.numbers else index + 1, self.lines[index]) for index in span)
