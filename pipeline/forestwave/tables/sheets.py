"""Finds the table in a text file or a workbook: its separator, its header, and the rows of cells below."""

import csv
import io
import itertools
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from forestwave.errors import InputError, located, suggest
from forestwave.files import decode, read_bytes
from forestwave.tables.headers import split_unit
from forestwave.tables.numerals import split_numeral

MOST_ROWS = 200_000
_MOST_UNPACKED = 200_000_000  # bytes in a workbook
_HEADER_WITHIN = 200  # lines
_COMMENT = re.compile(r"\s*(#(?!N/A|DIV/0|VALUE|REF|NUM|NAME)|//|%)")

Cell = str | float
Row = tuple[int, list[Cell]]  # a line number and its cells
Score = Callable[[str], int]  # how well a header is known: 0, 1 or 2


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    rows: list[Row]
    separator: str  # " " for aligned text, "" for a workbook
    score: int
    passed_over: dict[str, list[int]]  # lines that look like data, by the reason


def _too_long() -> InputError:
    return InputError(
        f"the table has more than the limit of {MOST_ROWS:,} rows. Average it over distance, or use a part of it."
    )


def _split_aligned(line: str, width: int | None = None) -> list[Cell]:
    """At wide gaps; or at every gap, if that gives `width` cells. Quotes and units in brackets hold together."""
    wide: list[Cell] = [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())]
    if len(wide) == width or width is None:
        return wide
    narrow = re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|\S+', line)
    return [cell.strip('"') for cell in narrow] if width in (0, len(narrow)) else wide


def _split(lines: list[str], separator: str, first: int) -> Iterator[Row]:
    """Rows of delimited text. A comment is passed over whole, whatever quotes it holds."""
    reader = csv.reader(
        ("" if line.lstrip().startswith("# ") else line + "\n" for line in lines),
        delimiter=separator,
        skipinitialspace=True,
    )
    start = first
    try:
        for cells in reader:
            if sum(separator in part for cell in cells for part in cell.split("\n")[1:]) > 1 or "".join(
                cells[-1:]
            ).endswith("\n\n"):
                raise csv.Error("it swallows the lines below")
            yield start, [cell.strip() for cell in cells]
            start = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"line {start}: a quote is not closed ({error}). Close or remove it.") from None


def _best_header(candidates: Iterable[tuple[int, str, list[Cell]]], score: Score) -> tuple[int, int, str, list[str]]:
    """The score, position, separator and cells of the candidate that names the most columns."""
    best: tuple[float, int, int, str, list[str]] = (0, 0, 0, ",", [])
    for position, separator, cells in candidates:
        names = [str(cell).strip() for cell in cells]
        commented = bool(names and _COMMENT.match(names[0]))
        points = sum(map(score, names[:500]))
        # Words picked out of a title or a comment must not outvote a proper header.
        merit = (
            points
            - 0.5 * commented
            - (0.25 + 0.3 * sum(not score(name) for name in names[:500]) if separator == " " else 0)
        )
        if points and (merit > best[0] or not best[4]):
            best = (merit, points, position, separator, names)
    return best[1:]


def _like_data(cells: Sequence[Cell], width: int) -> bool:
    numbers = sum(not isinstance(cell, str) or split_numeral(cell) is not None for cell in cells)
    return len(cells) > 1 and numbers >= max(width // 2, min(width - 1, 2), 1 + (width < 3))


def _tidy(header: list[str], above: Iterable[Row], rows: Iterable[Row], separator: str, score: int) -> Sheet:
    """Drop titles, empty rows and comments, noting any that look like data, and join a row of units to the header."""
    passed_over = {"standing above the header": [line for line, cells in above if _like_data(cells, len(header))]}
    kept = []
    for line, cells in rows:
        if cells and _COMMENT.match(str(cells[0])):
            if _like_data([str(cells[0]).lstrip("#%/ "), *cells[1:]], len(header)):
                passed_over.setdefault("starting like a comment", []).append(line)
        elif any(cell != "" for cell in cells):
            kept.append((line, cells))
    kept = [
        row for row in kept if len(row[1]) < 2 or not all(re.fullmatch(r"[-=:+ ]{3,}|", str(cell)) for cell in row[1])
    ]
    if len(kept) > MOST_ROWS:
        raise _too_long()
    units = [str(cell) for cell in kept[0][1]] if kept else []
    if any(split_unit(cell)[1] for cell in units) and not any(split_unit(cell)[0] for cell in units):
        pairs = itertools.zip_longest(header, units, fillvalue="")
        header, kept = (
            [f"{name} ({unit.strip('()[]')})" if split_unit(unit)[1] else name for name, unit in pairs],
            kept[1:],
        )
    return Sheet(header, kept, separator, score, {reason: lines for reason, lines in passed_over.items() if lines})


def _read_text(text: str, score: Score) -> Sheet:
    if text.count("\n") > 2 * MOST_ROWS + _HEADER_WITHIN:
        raise _too_long()
    lines = text.split("\n")

    def candidates() -> Iterator[tuple[int, str, list[Cell]]]:
        for position, line in enumerate(line[:20_000] for line in lines[:_HEADER_WITHIN]):
            for separator in filter(line.__contains__, ",;\t|"):
                yield position, separator, list(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
            if not re.search(r"[,;\t|]", line):
                bare = line.lstrip("#% ")
                yield from ((position, " ", cells) for cells in (_split_aligned(bare), _split_aligned(bare, 0)))

    points, position, separator, header = _best_header(candidates(), score)
    if not points:
        return Sheet([line for line in lines if line.strip()][:1], [], "", 0, {})
    below = lines[position + 1 :]
    if separator == " ":
        rows: Iterable[Row] = ((n, _split_aligned(line, len(header))) for n, line in enumerate(below, position + 2))
    else:
        rows = _split(below, separator, position + 2)
    above = ((n, list[Cell](line.split(separator.strip(" ") or None))) for n, line in enumerate(lines[:position], 1))
    return _tidy(header, above, rows, separator, points)


def _read_workbook(data: bytes, wanted: str | None, score: Score) -> Sheet:
    import openpyxl

    def cell_of(value: object) -> Cell:
        return float(value) if type(value) in (int, float) else "" if value is None else str(value).strip()  # type: ignore[arg-type]

    sheets = {}
    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _MOST_UNPACKED:
            raise InputError(
                f"the workbook unpacks to more than the limit of {_MOST_UNPACKED // 10**6} MB. Use a part of it."
            )
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            if wanted is not None and wanted not in book.sheetnames:
                raise InputError(f"there is no sheet '{wanted}'. {suggest(wanted, book.sheetnames)}")
            for page in book.worksheets if wanted is None else [book[wanted]]:
                page.reset_dimensions()  # Some programs write a wrong size, and rows past it would be lost.
                rows = enumerate(([cell_of(value) for value in row] for row in page.iter_rows(values_only=True)), 1)
                top = list(itertools.islice(rows, _HEADER_WITHIN))
                points, line, _, header = _best_header(((n, "", cells) for n, cells in top), score)
                filled = (row for row in itertools.chain(top[line:], rows) if any(cell != "" for cell in row[1]))
                sheets[page.title] = _tidy(
                    header,
                    top[: max(line - 1, 0)],
                    itertools.islice(filled, 2 * MOST_ROWS if points else 0),
                    "",
                    points,
                )
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(f"this is not a readable .xlsx workbook ({error}). Save it again as .xlsx or CSV.") from None
    best = max(sheets.values(), key=lambda sheet: (bool(sheet.rows), sheet.score))
    rivals = [name for name, sheet in sheets.items() if sheet.rows and sheet.score >= min(best.score, 4)]
    if len(rivals) > 1:
        raise InputError(f'the sheets {rivals} all hold measurements. Choose one under [data]: sheet = "{rivals[0]}".')
    return best


def read_sheet(path: Path, sheet: str | None, score: Score) -> Sheet:
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path}: this is an old .xls workbook, or one with a password. Save it as plain .xlsx or CSV."
        )
    text = None if data.startswith(b"PK\x03\x04") else decode(data, path)
    with located(path):
        return _read_workbook(data, sheet, score) if text is None else _read_text(text, score)


#: A file's path, a DataFrame, or a dict of lists.
TableSource = Any


def is_path(source: TableSource) -> bool:
    return isinstance(source, str | os.PathLike)


def sheet_of(table: TableSource) -> Sheet:
    def cell_of(value: Any) -> Cell:
        return "" if value is None or value != value else float(value) if isinstance(value, Real) else str(value)

    columns = [[cell_of(value) for value in values] for _, values in table.items()]
    rows = [(line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True), 1)]
    return Sheet([str(name) for name in table], rows, "", 0, {})
