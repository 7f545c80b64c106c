"""Workbooks, as grids with their merged cells filled in and their uncalculated formulas marked."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from typing import IO
from xml.etree.ElementTree import Element, iterparse

from forestwave.errors import InputError, suggest
from forestwave.tables.formats.pages import (
    MOST_CELLS,
    SPANNED,
    UNCALCULATED,
    Allowance,
    Cell,
    Grid,
    cell_of,
    check_cells,
    check_rows,
)

Merge = tuple[tuple[int, int], tuple[int, int]]  # the first and the last cell, each as row and column from 0

_FORMULA = rb"<c ([^<>]*)><f(?: [^<>]*)?(?:/>|>[^<]*</f>)(?:<v ?/>|<v>%s</v>)?</c>"
_FAR_CELL = re.compile(rb'<c r="[A-Z]{3}\d+"[^<>]*?(?:/>|>.*?</c>)', re.S)
_FILLED = re.compile(rb'\br="([A-Z]+)(\d+)"[^<>]*(?<!/)>')
_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("table", "office", "text")
)


def column_index(letters: str) -> int:
    """A is 0 and AA is 26."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def column_letters(index: int) -> str:
    return (column_letters(index // 26 - 1) if index > 25 else "") + chr(65 + index % 26)


def _fill(lines: list[list[Cell]], merges: Iterable[Merge]) -> list[list[Cell]]:
    """A merged value holds for every row that it spans. Text stays in its first column, or a title would repeat."""
    filled = 0
    for (top, left), (bottom, right) in merges:
        value = lines[top][left] if top < len(lines) and left < len(lines[top]) else ""
        across = [value, *[SPANNED if isinstance(value, str) else value] * min(right - left, 1000)]
        for line in lines[top : bottom + 1] if value != "" else []:
            check_cells(filled := filled + left + len(across))
            line += [""] * (left - len(line))
            line[left : left + len(across)] = across
    return lines


def _area(xml: bytes) -> int:
    rows, columns = 0, {b"A"}
    for cell in _FILLED.finditer(xml):
        rows = max(rows, int(cell[2]))
        columns.add(cell[1])
    return rows * max(column_index(letters.decode()) + 1 for letters in columns)


def _prepared(archive: zipfile.ZipFile) -> bytes:
    """The .xlsx file again, made safe for calamine.

    calamine holds a sheet as one rectangle, so that a stray cell in the far corner would end the process. It also
    takes at its word the 0 that some programs store for a formula, while they ask for it to be calculated on opening.
    """
    parts = {name: archive.read(name) for name in archive.namelist()}
    stale = re.search(rb'fullCalcOnLoad="(1|true)"', parts.get("xl/workbook.xml", b""))

    def mark(cell: re.Match[bytes]) -> bytes:
        if b't="str"' in cell[1] and not stale:  # calculated, with empty text for its result
            return cell[0]
        return b'<c %s t="str"><v>%s</v></c>' % (re.sub(rb'\bt="\w+"', b"", cell[1]), UNCALCULATED.encode())

    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as copy:
        for name, xml in parts.items():
            if b"sheetData" in xml:
                xml = re.sub(rb"<(/?)\w+:(?=(?:c|f|v|row)[ />])", rb"<\1", xml) if b":sheetData" in xml else xml
                if sum(b"sheetData" in other for other in parts.values()) == 1:
                    check_rows(sum(1 for _ in re.finditer(rb"</c>(?:<c [^<>]*/>)*</row>", xml)), slack=2)
                if _area(xml) > MOST_CELLS:
                    xml = _FAR_CELL.sub(b"", xml)
                    check_cells(_area(xml))
                xml = re.sub(_FORMULA % (b"0?" if stale else b""), mark, xml)
            copy.writestr(name, xml)
    return packed.getvalue()


def _excel(data: bytes, wanted: str | None) -> Iterator[Grid]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    cells = 0
    for entry in book.sheets_metadata:
        if entry.typ != SheetTypeEnum.WorkSheet or wanted not in (None, entry.name):
            yield Grid([], entry.name)
            continue
        page = book.get_sheet_by_name(entry.name)
        check_cells(cells := cells + (page.total_height + 1) * (page.total_width + 1))
        lines = [[cell_of(value) for value in line] for line in page.to_python(skip_empty_area=False)]
        yield Grid(_fill(lines, page.merged_cell_ranges or []), entry.name)


def _open_document_cell(cell: Element) -> Cell:
    if cell.get(f"{_OFFICE}value-type") in ("float", "percentage", "currency") and cell.get(f"{_OFFICE}value"):
        return float(cell.attrib[f"{_OFFICE}value"])
    for space in cell.iter(f"{_TEXT}s"):
        space.text = " "
    paragraphs = ["".join(part.itertext()) for part in cell.findall(f"{_TEXT}p")]
    if not paragraphs and cell.get(f"{_TABLE}formula") and not cell.get(f"{_OFFICE}value-type"):
        return UNCALCULATED
    stored = (cell.get(f"{_OFFICE}{kind}-value") for kind in ("string", "date", "boolean"))
    return next(filter(None, stored), "\n".join(paragraphs)).strip()


def _open_document(content: IO[bytes]) -> Iterator[Grid]:
    """calamine gives no merged cells for .ods, and writes out repeated cells before any limit can be checked."""
    lines: list[list[Cell]] = []
    merges: list[Merge] = []
    row = cells = 0
    for _, element in iterparse(content):
        if element.tag == f"{_TABLE}table":
            yield Grid(_fill(lines, merges), element.get(f"{_TABLE}name", ""))
            lines, merges, row = [], [], 0
        elif element.tag == f"{_TABLE}table-row":
            line: list[Cell] = []
            column, repeats = 0, int(element.get(f"{_TABLE}number-rows-repeated", 1))
            for cell in element:
                across, down, wide = (
                    int(cell.get(f"{_TABLE}number-{count}", 1))
                    for count in ("columns-repeated", "rows-spanned", "columns-spanned")
                )
                if (value := _open_document_cell(cell)) != "":
                    check_cells(column + across)
                    line += [""] * (column - len(line)) + [value] * across
                if down * wide > 1:
                    merges.append(((row, column), (row + down - 1, column + wide - 1)))
                column += across
            if line:
                check_rows(row + repeats, slack=2)
                check_cells(cells := cells + len(line) * repeats + row - len(lines))
                lines += [[] for _ in range(row - len(lines))] + [line.copy() for _ in range(repeats)]
            row += repeats
            element.clear()


def _sheets(data: bytes, wanted: str | None, allowance: Allowance) -> Iterator[Grid]:
    if not data.startswith(b"PK"):
        return _excel(data, wanted)
    archive = zipfile.ZipFile(io.BytesIO(data))
    allowance.spend(unpacked=sum(member.file_size for member in archive.infolist()))
    names = archive.namelist()
    if "content.xml" in names:
        return _open_document(archive.open("content.xml"))
    if not any(name.lower().startswith("xl/") for name in names):
        raise InputError(
            f"this is a zip archive of {', '.join(names[:3])}{', …' * bool(names[3:])}, not a workbook. Unpack it, and "
            "name the tables that it holds."
        )
    return _excel(_prepared(archive), wanted)


def read_workbook(data: bytes, wanted: str | None, allowance: Allowance) -> list[Grid]:
    """The sheet that is wanted, or all of them."""
    try:
        grids = list(_sheets(data, wanted, allowance))
    except (InputError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine is no Exception.
        raise InputError(
            f"this is not a readable .xlsx, .xls or .ods workbook ({error}). Save it again, with no password, as .xlsx "
            "or CSV."
        ) from None
    names = [grid.name for grid in grids]
    if wanted is not None and wanted not in names:
        raise InputError(f"there is no sheet '{wanted}'. {suggest(wanted, names)}")
    return [grid for grid in grids if wanted in (None, grid.name)] or [Grid([])]
