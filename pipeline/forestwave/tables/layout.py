"""Finds where the table lies on a page: its separator, its header if it has one, and its first row."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from forestwave.errors import InputError
from forestwave.tables.cells import COMMENT, is_missing, is_number, is_rule, is_units, label_of
from forestwave.tables.formats import Page
from forestwave.tables.formats.pages import Cell
from forestwave.tables.formats.workbooks import column_index
from forestwave.tables.headers import MEASURED, Vocabulary
from forestwave.tables.numerals import split_numeral, to_position
from forestwave.tables.units import words_of

_TOP = 200  # lines, all of which are tried as the header


@dataclass(frozen=True)
class Block:
    """A part of a page, counted from 0."""

    lines: slice = field(default_factory=lambda: slice(0, None))
    columns: slice = field(default_factory=lambda: slice(0, None))

    @classmethod
    def parse(cls, cells: str | None) -> "Block":
        if cells is None:
            return cls()
        found = re.fullmatch(r"([A-Z]{0,3})([1-9]\d*)?:([A-Z]{0,3})([1-9]\d*)?", re.sub(r"[$\s]", "", cells.upper()))
        if found:
            left, top = column_index(found[1] or "A"), int(found[2] or 1) - 1
            right, bottom = column_index(found[3] or "ZZZ") + 1, int(found[4] or 10**9)
            if left < right and top < bottom:
                return cls(slice(top, bottom), slice(left, right))
        raise InputError(f"cells = '{cells}' is no block. Name its top left and bottom right cells, as in A3:D40.")


@dataclass(frozen=True)
class Search:
    """What is known of the table that is sought."""

    vocabulary: Vocabulary
    named: Sequence[str] = ()  # headers that the user gave
    least: int = 1  # how many columns it must have
    sheet: str | None = None
    header: bool | None = None
    block: Block = Block()
    _known: dict[str, float] = field(default_factory=dict)

    def is_named(self, text: str) -> bool:
        return any(words_of(text) == words_of(name) or text.endswith(f".{name}") for name in self.named)

    def score(self, text: str) -> float:
        """2 for a header that is understood, 1 if it is unclear, and a little less for those that are not firm."""
        if text not in self._known:
            meaning = self.vocabulary.meaning(text) if re.search(r"[^\W\d]", text[:20]) else None
            score = 0.0 if meaning is None else (1 + meaning.clear) * (1 if meaning.standing == "firm" else 0.45)
            self._known[text] = 2 if text and self.is_named(text[:200]) else score
        return self._known[text]

    def rank(self, text: str) -> int:
        if not self.score(text):
            return 0
        meaning = self.vocabulary.meaning(text)
        return 2 if meaning is None or meaning.names[0] in MEASURED else 1

    def enough(self, cells: Sequence[Cell]) -> bool:
        return sum(self.score(str(cell)) > 0 for cell in cells[:500]) >= self.least

    def complete(self, cells: Sequence[Cell]) -> bool:
        measuring = MEASURED[0] in self.vocabulary.columns
        return self.enough(cells) and (not measuring or any(self.rank(str(cell)) == 2 for cell in cells[:500]))


@dataclass(frozen=True)
class Layout:
    index: int  # of the header's line, or of the first row where there is no header
    separator: str  # " " for aligned text, "" for a grid
    cells: list[Cell]  # of that line, with those outside the block
    headed: bool = True
    doubt: str = ""


def _has_unit(cell: Cell) -> bool:
    return isinstance(cell, str) and bool((split_numeral(cell) or ("", "", ""))[2])


def _numeric(cells: Sequence[Cell]) -> set[int]:
    return {index for index, cell in enumerate(cells[:500]) if is_number(cell) or to_position(str(cell))}


def _merit(names: list[str], separator: str, search: Search) -> tuple[int, float]:
    """First whether the names make a whole table, best if the firm ones do; then how much of them is known."""
    firm = [name for name in names if search.score(name) >= 1]
    grade = 2 if search.complete(firm) else int(search.complete(names))
    known = firm if grade == 2 else list(filter(search.score, names))
    # Words picked out of a title or a comment must not outvote a proper header.
    doubt = 0.5 * bool(COMMENT.match(names[0])) + (0.25 + 0.3 * (len(names) - len(known))) * (separator == " ")
    return grade, sum(map(search.score, known)) - doubt


def _best_header(page: Page, lines: Iterable[int], search: Search) -> Layout | None:
    """The line, and the way to part it, that names the most columns."""
    best, most = None, (-1, 0.0)
    for index in lines:
        for separator, cells in page.splits(index):
            names = [str(cell) for cell in cells[search.block.columns][:500]]
            if any(map(search.score, names)) and not (separator == " " and "," in "".join(names)):
                merit = _merit(names, separator, search)
                best, most = (Layout(index, separator, cells), merit) if merit > most else (best, most)
    return best


def _named_header(page: Page, span: range, search: Search) -> Layout | None:
    top = _best_header(page, span[:_TOP], search)
    if top and search.complete(top.cells[search.block.columns]):
        return top
    lower = _best_header(page, itertools.islice(filter(page.wordy, span[_TOP:]), 10_000), search)
    return lower if lower and search.complete(lower.cells[search.block.columns]) else top


class _Shape:
    """How most lines of a page look: what parts them, into how many cells, and which of those are numbers."""

    def __init__(self, page: Page, span: range, columns: slice) -> None:
        self.page, self.span, self.columns = page, span, columns
        filled = [index for index in span if any(page.lines[index])]
        sample = filled[:: len(filled) // _TOP + 1]
        merits: Counter[str] = Counter()
        for index in sample:
            for separator, cells in dict(page.splits(index)).items():
                numbers = _numeric(cells)
                unparted = sum(bool(re.search(r"\d[;\t|]|^\d+ +-?\d+$", str(cell))) for cell in cells)
                merits[separator] += len(numbers) - 2 * unparted
        self.separator = max(merits, key=lambda mark: (merits[mark], " ,|\t;".find(mark)), default="")
        self.sample = [cells for cells in map(self.cells, sample) if _numeric(cells[columns])]
        self.width = Counter(map(len, self.sample)).most_common(1)[0][0] if self.sample else 0
        counts = Counter(index for cells in self.sample for index in _numeric(cells[columns]))
        self.numeric = {index for index, count in counts.items() if 2 * count > len(self.sample)} or set(counts)

    def cells(self, index: int) -> list[Cell]:
        line = self.page.lines[index]
        return dict(self.page.splits(index)).get(self.separator, [line.strip()] if isinstance(line, str) else line)

    def _below(self, cells: Sequence[Cell]) -> Iterator[tuple[str, list[str]]]:
        """Each cell of a line, with the others of its column."""
        for index, cell in list(enumerate(cells))[self.columns][:500]:
            if others := [str(row[index]) for row in self.sample if row != cells and index < len(row)]:
                yield str(cell), others

    def is_data(self, cells: Sequence[Cell]) -> bool:
        """Whether a line has numbers where the others do, and no word or "10 m" in place of one."""
        own = cells[self.columns]
        words = {index for index in self.numeric - _numeric(own) if index < len(own) and not is_missing(own[index])}
        if words or not self.numeric & _numeric(own) or COMMENT.match(str(cells[0])):
            return False
        return not any(map(_has_unit, own)) or not any(
            _has_unit(cell) and not any(map(_has_unit, others)) for cell, others in self._below(cells)
        )

    def _first_line(self, index: int, search: Search) -> Layout:
        """A line that looks like data may yet be a header, such as `Point, 50, 100` over a column for each distance."""
        cells = self.cells(index)
        words, positive = False, []
        for cell, others in self._below(cells):
            words |= bool(re.fullmatch(r"[^\W\d]\D*", cell)) and not is_missing(cell) and cell not in others
            positive.append(bool(re.match("[1-9]", cell)) and all(other.startswith("-") for other in others))
        odd = words or any(positive)
        named = [text for text in map(label_of, cells[self.columns]) if is_number(text) and search.is_named(text)]
        # A header of numbers is named once for each table. Cells of a first row are named for several parameters.
        chosen = bool(named) and (odd or (len(named) == 1 and not named[0].startswith("-")))
        headed = bool(search.header) or chosen or (len(positive) > 1 and all(positive))
        doubt = _doubt(index, headed) if search.header is None and (named or odd) else ""
        return Layout(index, self.separator, cells, headed, doubt)

    def layout(self, search: Search) -> Layout | None:
        """Goes up from the first whole row of numbers, to the line that heads them if there is one."""
        whole = (index for index in self.span if self.numeric <= _numeric(self.cells(index)[self.columns]))
        first = next((index for index in whole if self.is_data(self.cells(index))), None) if self.numeric else None
        if first is None:
            return None
        for index in reversed(range(self.span.start, first)):
            cells = self.cells(index)
            own = [cell for cell in cells[self.columns] if cell != ""]
            if self.is_data(cells):
                first = index
            elif own and not is_rule(own) and not is_units(own):
                if self.separator == " ":
                    cells = next((way for _, way in self.page.splits(index) if len(way) == self.width), [])
                if len(own) < len(self.numeric) or not cells:
                    break
                doubted = not search.header and any(is_number(cell) and not _has_unit(cell) for cell in own)
                return Layout(index, self.separator, cells, doubt=_doubt(index, headed=True) * doubted)
        return self._first_line(first, search)


def _doubt(index: int, headed: bool) -> str:
    if headed:
        return f"line {index + 1} is taken as the header. If it is data, write under [data]: header = false"
    return f"line {index + 1} is taken as data. If it is the header, write under [data]: header = true"


def find_layout(page: Page, search: Search) -> Layout | None:
    """By the headers that are known; failing that, by where the numbers begin. None if the page is empty."""
    span, columns = range(len(page.lines))[search.block.lines], search.block.columns
    best = None if search.header is False else _named_header(page, span, search)
    if best and search.enough(best.cells[columns]) and (search.header or not _numeric(best.cells[columns])):
        return best
    shape = _Shape(page, span, columns)
    if best and not (best.separator == shape.separator and shape.is_data(best.cells)):
        fits = best.separator == shape.separator and sum(cell != "" for cell in best.cells) >= shape.width
        if search.enough(best.cells[columns]) or (fits and not _numeric(best.cells[columns])):
            return best
    first = next((index for index in span if any(page.lines[index])), None)
    if first is None:
        return None
    if search.header is False:
        return Layout(span.start, shape.separator, [""] * shape.width, headed=False)
    return shape.layout(search) or best or Layout(first, *max(page.splits(first), key=lambda way: len(way[1])))
