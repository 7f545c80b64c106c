"""From any source to one sheet: a header, and the rows of cells below it."""

import itertools
import json
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from forestwave.errors import InputError, suggest
from forestwave.tables.formats import Page, TableSource, read_pages
from forestwave.tables.formats.pages import SPANNED, Allowance, Cell, Row, check_rows
from forestwave.tables.formats.text import Text
from forestwave.tables.formats.workbooks import column_index, column_letters
from forestwave.tables.layout import COMMENT, Layout, Search, find_layout, is_number, is_rule, is_units, label_of
from forestwave.tables.units import words_of

DAMAGED = "a damaged line"
IN_MEMORY = "the table"
_NMEA = re.compile(r"\$G[A-Z](GGA|RMC|GLL|GSV|GSA|VTG),")


class _Added(NamedTuple):
    """A column from elsewhere than the source."""

    cells: list[Cell]
    origin: str
    separator: str


@dataclass
class Sheet:
    header: list[str]  # "" for a column that has none
    rows: list[Row]  # which may be shorter or longer than the header
    separator: str = ""  # " " for aligned text, "" for a grid
    noun: str = "line"
    corner: tuple[int, int] = (1, 0)  # the line on which the table starts, and its first column from 0
    first_row: list[str] | None = None  # only where there is no header
    left_out: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))  # lines, by the reason
    warnings: list[str] = field(default_factory=list)
    added: dict[int, _Added] = field(default_factory=dict)  # by index

    @property
    def own(self) -> range:
        """The columns that the source itself has."""
        return range(len(self.header) - len(self.added))

    def column(self, index: int) -> list[Cell]:
        if index in self.added:
            return self.added[index].cells
        return [cells[index] if index < len(cells) else "" for _, cells in self.rows]

    def origin(self, index: int) -> str:
        return self.added[index].origin if index in self.added else ""

    def separator_of(self, index: int) -> str:
        return self.added[index].separator if index in self.added else self.separator

    def place(self, row: int) -> str:
        return f"{self.noun} {self.rows[row][0]}"

    def block(self, columns: range, last_line: int) -> str:
        """These columns from the top of the table, as `cells` names them."""
        top, left = self.corner
        return f"{column_letters(left + columns[0])}{top}:{column_letters(left + columns[-1])}{last_line}"

    def last_line(self, columns: range) -> int:
        filled = (line for line, cells in reversed(self.rows) if set(cells[columns.start : columns.stop]) - {""})
        return next(filled, self.corner[0])

    def misfits(self) -> list[int]:
        """The rows whose cells may have slipped into other columns."""
        width, rows = len(self.own), enumerate(cells for _, cells in self.rows)
        if self.separator == " " or (self.separator and self.first_row is not None):
            return [row for row, cells in rows if len(cells) != width]
        return [row for row, cells in rows if self.separator == "," and any(map(is_number, cells[width:]))]

    def misfit_error(self, row: int) -> InputError:
        if self.separator == " ":
            return InputError(f"{self.place(row)} does not have {len(self.own)} cells. Part the cells with commas.")
        return InputError(
            f"{self.place(row)} has more cells than the header. If its numbers hold commas, save the table with "
            "semicolons between the cells; otherwise give every column a header."
        )

    def check_whole(self) -> None:
        """For a table that may lose no row."""
        for line in self.left_out.get(DAMAGED, []):
            raise InputError(f"line {line} is damaged. Mend or remove it.")
        for row in self.misfits():
            raise self.misfit_error(row)

    def add(self, header: str, cells: list[Cell], origin: str, separator: str = "") -> None:
        self.added[len(self.header)] = _Added(cells, origin, separator)
        self.header.append(header)

    def leave_out(self, reasons: Sequence[str]) -> None:
        """Drop each row that has a reason."""
        for (line, _), reason in zip(self.rows, reasons, strict=True):
            if reason:
                self.left_out[reason].append(line)
        kept = [not reason for reason in reasons]
        self.rows = list(itertools.compress(self.rows, kept))
        for cells, *_ in self.added.values():
            cells[:] = itertools.compress(cells, kept)

    def reference(self, index: int) -> str | int:
        """What names a column under [data]: its header, or its position if the header does not tell it apart."""
        return self.header[index] if self.header[index] and self.header.count(self.header[index]) == 1 else index + 1

    def title(self, index: int) -> str:
        reference = self.reference(index)
        if isinstance(reference, str):
            return f"'{reference}'"
        return str(reference) + (f" ('{self.header[index]}')" if self.header[index] else "")

    def matches(self, wanted: str | int) -> list[int]:
        """The columns with this header, or else with this end of a nested key, this letter or this position."""
        if isinstance(wanted, int):
            return [wanted - 1] if wanted - 1 in self.own else []
        names, words = list(enumerate(self.header)), words_of(wanted)
        found = [index for index, name in names if name == wanted]
        found = [index for index in found if self.origin(index) == "set"] or found
        found = found or [index for index, name in names if words and words_of(name) == words]
        found = found or [index for index, name in names if name.casefold().endswith(f".{wanted.casefold()}")]
        if not found and wanted.isdecimal() and int(wanted) - 1 in self.own:
            return [int(wanted) - 1]
        if not found and re.fullmatch("[A-Z]{1,3}", wanted):
            found = self.matches(self.position_of(wanted))
        return found or [index for index, name in enumerate(self.first_row or []) if name == wanted]

    def position_of(self, letters: str) -> int:
        return column_index(letters) - self.corner[1] + 1

    def find(self, wanted: str | int, purpose: str) -> int:
        found = self.matches(wanted)
        if not found:
            hint = suggest(wanted, filter(None, self.header)) if isinstance(wanted, str) else ""
            hint = f" {hint}" if hint.startswith("Did") else ""
            raise InputError(f"there is no column {wanted!r} for {purpose}.{hint} {self.listing()}")
        if found[1:]:
            raise InputError(
                f"{len(found)} columns are named '{wanted}'. For {purpose}, give the number of one. {self.listing()}"
            )
        return found[0]

    def listing(self) -> str:
        """The columns as they were split, numbered, each with its first values."""
        lines = ["The table has no header. Its columns are:" if self.first_row is not None else "The columns are:"]
        for index in self.own[:40]:
            cells = (label_of(row[index]) for _, row in self.rows[:1000] if index < len(row) and row[index] != "")
            values = " | ".join(cell[:24] for cell in itertools.islice(cells, 3))
            name = f"{self.header[index][:80]}: " if self.header[index] else ""
            lines.append(f"  {index + 1} ({column_letters(index + self.corner[1])})  {name}{values}".rstrip())
        lines += [f"The damaged line {line} is left out." for line in self.left_out.get(DAMAGED, [])[:1]]
        return "\n".join(lines + [f"  and {len(self.own) - 40:,} more"] * (len(self.own) > 40))


def _like_data(cells: Sequence[Cell], width: int) -> bool:
    return len(cells) > 1 and sum(map(is_number, cells)) >= max(width // 2, min(width - 1, 2), 1 + (width < 3))


def _above(page: Page, start: int, layout: Layout, columns: slice) -> list[int]:
    """The lines above the table that look like its rows, apart from those of a section that has ended."""
    found: list[int] = []
    for index in range(start, layout.index):
        cells = dict(page.splits(index)).get(layout.separator, [])[columns]
        if cells and str(cells[0]).lower().startswith("{end "):
            found.clear()
        elif _like_data(cells, len(layout.cells[columns])):
            found.append(index + 1)
    return found


def _second_level(sheet: Sheet, top: Sequence[Cell], search: Search) -> None:
    """Take in the row below the header if it holds units, or the parts of a header that is merged across columns."""
    cells = sheet.rows[0][1]
    below = ["" if index < len(top) and cell == top[index] else cell for index, cell in enumerate(cells)]
    parted = any(upper is SPANNED and lower != "" for upper, lower in zip(top, below, strict=False))
    if not is_units(below) and not (parted and (below != cells or not any(map(is_number, below)))):
        return
    del sheet.rows[0]
    sheet.header += [""] * (len(below) - len(top))
    group = ""
    for index, part in enumerate(map(label_of, below)):
        spanned = index < len(top) and top[index] is SPANNED
        group = group if spanned else sheet.header[index]
        if is_units([part]):
            sheet.header[index] = f"{group} ({part.strip('()[]')})"
        elif part and parted:
            known = next(filter(search.score, [f"{part} {group}", part]), None)
            sheet.header[index] = known or (group if search.score(group) and not spanned else f"{part} {group}".strip())
            if spanned and not known and search.rank(group) == 2 and not search.named:
                sheet.warnings.append(f"of the columns under '{group}', only the first is used, not '{part}'.")


def _laid_out(page: Page, span: range, layout: Layout, search: Search) -> Sheet:
    """Without titles, empty rows and comments. Any of those that look like data are noted."""
    columns = search.block.columns
    top = layout.cells[columns]
    header = [str(cell) if isinstance(cell, str) else label_of(cell) for cell in top]
    sheet = Sheet(header, [], layout.separator, page.noun, (layout.index + 1, columns.start))
    sheet.warnings += [layout.doubt] * bool(layout.doubt)
    sheet.left_out["standing above the header"] = _above(page, span.start, layout, columns)
    for line, whole in page.rows(range(layout.index + layout.headed, span.stop), layout.separator, len(layout.cells)):
        cells = whole if columns.stop is None else whole[columns]
        if layout.separator == " " and len(whole) != len(layout.cells) and len(cells) == len(top):
            cells = [*cells, ""]  # It does not line up, and cutting it to the block must not hide that.
        if whole and COMMENT.match(str(whole[0])):
            if _like_data([str(whole[0]).lstrip("#%/ "), *whole[1:]], len(top)):
                sheet.left_out["starting like a comment"].append(line)
        elif any(cell != "" for cell in cells) and not is_rule(cells):
            check_rows(len(sheet.rows))
            sheet.rows.append((line, cells))
    if not layout.headed:
        sheet.first_row, sheet.header = header, [""] * len(top)
    elif sheet.rows:
        _second_level(sheet, top, search)
    return sheet


def _sheet_of(page: Page, search: Search) -> Sheet:
    span, columns = range(len(page.lines))[search.block.lines], search.block.columns
    if page.header is not None:
        rows = [(line, cells[columns]) for line, cells in page.rows(span, "", 0)]
        sheet = Sheet(page.header[columns], rows, noun=page.noun, corner=(1, columns.start))
    else:
        layout = find_layout(page, search)
        sheet = _laid_out(page, span, layout, search) if layout else Sheet([], [])
    check_rows(len(sheet.rows))
    sheet.left_out[DAMAGED] = [line for line in page.damaged if page.header is not None or line - 1 in span]
    return sheet


def _choose(sheets: dict[str, Sheet], search: Search) -> Sheet:
    """The sheet of a workbook that holds the table."""
    filled = {name: sheet for name, sheet in sheets.items() if sheet.rows} or sheets
    scores = {name: list(map(search.score, sheet.header[:500])) for name, sheet in filled.items()}
    firm = {name: sum(score for score in points if score >= 1) for name, points in scores.items()}
    best = max(filled, key=lambda name: sum(scores[name]))
    if firm[best] >= min(4, 2 * search.least):
        rivals = [name for name in filled if firm[name] >= min(firm[best], 4)]
    else:
        needed = min(sum(map(bool, scores[best])), 2)
        rivals = [name for name in filled if sum(map(bool, scores[name])) >= needed]
    if rivals[1:] and filled[best].rows:
        choices = "".join(f"\n  sheet = {json.dumps(name, ensure_ascii=False)}" for name in rivals[:20])
        raise InputError(
            f"the sheets {rivals[:20]} all hold tables. Keep one. In a fit, choose one under [data], or repeat "
            f"[[data]] for each:{choices}"
        )
    return filled[best]


def read_sheet(source: TableSource, data: bytes, search: Search, allowance: Allowance) -> Sheet:
    """`data` is the content of the source, if that is a file."""
    pages = read_pages(source, data, search.sheet, search.rank, allowance)
    if pages[1:]:  # A sheet of other matter is not read, however large it is.
        layouts = [find_layout(page, search) for page in pages]
        known = [layout and search.complete(layout.cells[search.block.columns]) for layout in layouts]
        pages = list(itertools.compress(pages, known)) or pages
    sheet = _choose({page.name: _sheet_of(page, search) for page in pages}, search)
    if isinstance(pages[0], Text) and not search.enough(sheet.header):
        lines = [line for line in pages[0].lines[:200] if line]
        if 4 * sum(bool(_NMEA.search(line)) for line in lines) > len(lines):
            raise InputError(
                "this is an NMEA log from a GPS receiver, which forestwave does not read. It writes degrees and "
                "minutes as one number, so its fields cannot serve as columns. Make a CSV table with a row for each "
                "level and the headers latitude_deg, longitude_deg and received_power_db. In Python, "
                "pynmea2.parse(sentence) gives a sentence's latitude and longitude in degrees."
            )
    return sheet
