"""What a cell, or a line of cells, looks like."""

import re
from collections.abc import Sequence

from forestwave.tables.formats.pages import Cell
from forestwave.tables.numerals import split_numeral
from forestwave.tables.units import split_unit, words_of

COMMENT = re.compile(r"\s*(#(?!N/A|DIV/0|VALUE|REF|NUM|NAME|UNCALC)|//|%)")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average|avg|median|std\.? ?dev)\W*", re.I)
_MISSING = {"", "na", "nan", "null", "none"}


def label_of(cell: Cell) -> str:
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and "".join(words_of(cell)) in _MISSING


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or split_numeral(cell) is not None


def is_rule(cells: Sequence[Cell]) -> bool:
    """A line drawn across the table, a Markdown fence, or the mark of a section such as {Begin of Measurements}."""
    if re.fullmatch(r"(?i)\{(begin|end) .*\}|```\w*", str(cells[0])):
        return True
    return len(cells) > 1 and all(re.fullmatch(r"[-=:+ ]{3,}|", str(cell)) for cell in cells)


def is_summary(cells: Sequence[Cell]) -> bool:
    """A row that begins with a word such as Total or Mean."""
    first = next((cell for cell in cells if cell != ""), "")
    return isinstance(first, str) and bool(_SUMMARY.fullmatch(first))


def is_units(cells: Sequence[Cell]) -> bool:
    parts = [split_unit(str(cell)[:200]) for cell in cells]
    return any(unit for _, unit in parts) and not any(words for words, _ in parts)
