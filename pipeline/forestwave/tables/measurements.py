"""A table of measurements, understood: columns under the parameters' names and in their units."""

import csv
import io
import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from forestwave.errors import InputError, located
from forestwave.files import relative_to, spreadsheet_safe
from forestwave.parameters import Parameter
from forestwave.schema import Table
from forestwave.tables.columns import POSITION, Source, choose_columns, find_header
from forestwave.tables.headers import MEASURED, Vocabulary, factor_to, words_of
from forestwave.tables.numerals import marks_shown, split_numeral, to_number
from forestwave.tables.sheets import Cell, Sheet, TableSource, is_path, read_sheet, sheet_of

_POLARIZATIONS = {
    **dict.fromkeys(["v", "vv", "vert", "vertical", "vpol"], "vertical"),
    **dict.fromkeys(["h", "hh", "hor", "horiz", "horizontal", "hpol"], "horizontal"),
    **dict.fromkeys(["i", "inclined"], "inclined"),
    "optimal": "optimal",
}
_MISSING = {"", "na", "nan", "null", "none"}
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average|avg|median|std\.? ?dev)\W*", re.I)


class Transmitter(Table):
    latitude_deg: Annotated[float, Field(ge=-90, le=90)]
    longitude_deg: Annotated[float, Field(ge=-180, le=360)]


class DistanceRange(Table):
    min: float = 0.0
    max: float = math.inf


class DataOptions(Table):
    """A fit file's [data] table."""

    file: str | None = None
    sheet: str | None = None
    columns: dict[str, str] = {}  # noqa: RUF012 (pydantic copies defaults)
    ignore: list[str] = []  # noqa: RUF012
    decimal: Literal[".", ","] | None = None
    transmitter: Transmitter | None = None
    distance_range_m: DistanceRange | None = None


@dataclass(frozen=True)
class Measurements:
    path: Path
    lines: list[int]
    columns: dict[str, list[Any]]
    groups: list[str] | None  # the labels of the column that has a gain for each value
    left_out: dict[str, list[int]]  # lines, by the reason
    unused: list[str]
    warnings: list[str]
    labels: dict[str, list[str]] = field(default_factory=dict)
    positions: dict[str, list[float]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.path.name

    def place(self, row: int) -> str:
        return f"line {self.lines[row]} of {self.path}"

    def take(self, rows: Sequence[int]) -> "Measurements":
        def part(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
            return {name: [values[row] for row in rows] for name, values in columns.items()}

        lines = [self.lines[row] for row in rows]
        return replace(self, lines=lines, columns=part(self.columns), labels=part(self.labels), groups=None)

    @property
    def measured(self) -> str:
        return next(name for name in MEASURED if name in self.columns)

    def to_csv(self, group_name: str | None = None) -> str:
        columns = self.columns | self.labels | ({group_name: self.groups} if group_name and self.groups else {})
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for row in [list(columns), *zip(*columns.values(), strict=True)]:
            writer.writerow(spreadsheet_safe(cell) if isinstance(cell, str) else f"{cell:.12g}" for cell in row)
        return text.getvalue()


def ground_distance(origin: Transmitter, latitude: float, longitude: float) -> float:
    """Metres on the WGS 84 ellipsoid, by its radii of curvature midway: good to 1 part in 10⁴ out to 100 km."""
    middle, squared = math.radians(latitude + origin.latitude_deg) / 2, 0.00669437999014
    shrink = 1 - squared * math.sin(middle) ** 2
    north = math.radians(latitude - origin.latitude_deg) * (1 - squared) / shrink
    east = math.radians((longitude - origin.longitude_deg + 180) % 360 - 180) * math.cos(middle)
    return 6378137.0 / math.sqrt(shrink) * math.hypot(north, east)


def _label(cell: Cell) -> str:
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"


def _data_rows(sheet: Sheet, vocabulary: Vocabulary, left_out: dict[str, list[int]]) -> list[tuple[int, list[Cell]]]:
    """The rows that line up with the header, padded to its width."""
    rows, width, meaning = [], len(sheet.header), cache(vocabulary.meaning)
    for line, cells in sheet.rows:
        words = [cell for cell in cells if isinstance(cell, str) and cell[:1].isalpha()]
        if len(words) > 1 and sum(meaning(word) is not None for word in words) > 1:
            if list(map(words_of, words)) != [words_of(name) for name in sheet.header if name[:1].isalpha()]:
                raise InputError(f"line {line}: a second table begins, with other columns. Keep one table in the file.")
        elif words and _SUMMARY.fullmatch(words[0]) and words[0] == next(cell for cell in cells if cell != ""):
            left_out["a summary row"].append(line)
        elif sheet.separator == " " and len(cells) != width:
            left_out[f"not {width} cells, as in the header"].append(line)
        elif sheet.separator == "," and any(split_numeral(str(cell)) for cell in cells[width:]):
            raise InputError(
                f"line {line} has more cells than the header. If its numbers hold commas, save the table with "
                "semicolons between the cells; otherwise give every column a header."
            )
        else:
            rows.append((line, [*cells, *[""] * (width - len(cells))]))
    return rows


def _read_number(cell: Cell, numeral: Any, column: Parameter, source: Source, convention: str | None) -> float | None:
    if not isinstance(cell, str):
        return cell * source.factor
    if numeral is None:
        return math.inf if column.name == "s_over_h" and cell.lower() == "inf" else None
    unit = "_".join(words_of(numeral[2]))
    factor = source.factor if not numeral[2] else factor_to(column, unit) if column.unit != "1" else None
    value = to_number(numeral[0], numeral[1], convention)
    return None if value is None or factor is None else value * factor


def _read_cells(
    sheet: Sheet,
    rows: Sequence[tuple[int, list[Cell]]],
    sources: dict[str, Source],
    vocabulary: Vocabulary,
    decimal: str | None,
) -> dict[str, list[Any]]:
    """Each column's values, with None where a cell holds none."""
    cells = {name: [row[source.index] for _, row in rows] for name, source in sources.items()}
    numerals = {
        name: [split_numeral(c) if isinstance(c, str) else None for c in column] for name, column in cells.items()
    }
    marks = {name: marks_shown(column) for name, column in numerals.items()}
    in_file = set().union(*marks.values())
    columns: dict[str, list[Any]] = {}
    for name, source in sources.items():
        if name == "polarization":
            columns[name] = [_POLARIZATIONS.get("".join(words_of(str(cell)))) for cell in cells[name]]
            continue
        shown = marks[name] or in_file
        # With nothing to go by, 1.234 is a decimal, except among semicolons. 1,234 is never guessed.
        commas = any(numeral and "," in numeral[0] for numeral in numerals[name])
        fallback = None if shown or commas or sheet.separator == ";" else "."
        convention = decimal or (min(shown) if len(shown) == 1 else fallback)
        columns[name] = []
        for (line, _), cell, numeral in zip(rows, cells[name], numerals[name], strict=True):
            try:
                value = _read_number(cell, numeral, vocabulary.columns[name], source, convention)
            except InputError as error:
                raise InputError(f"line {line}, column '{sheet.header[source.index]}': {error}") from None
            columns[name].append(value if value is None or source.factor == 1 else float(f"{value:.14g}"))
    return columns


def _reason_to_leave(
    point: dict[str, Any], texts: dict[str, tuple[str, Cell]], options: DataOptions, vocabulary: Vocabulary
) -> str:
    """Why a row is left out, or "" if it is kept. Adds the distance to `point` where positions give it."""
    for name in sorted(
        (name for name, value in point.items() if value is None), key=lambda name: name == "polarization"
    ):
        header, cell = texts[name]
        if "".join(words_of(str(cell))) in _MISSING:
            return f"no value for '{header}'"
        if name != "polarization":
            return f"'{header}' is not a number"
        raise InputError(
            f"the polarization {cell!r} is not known. Write V, H, vertical, horizontal, inclined or optimal."
        )
    if any(abs(point[name]) > vocabulary.columns[name].high for name in MEASURED if name in point):
        return "a measurement beyond ±500 dB, which is a placeholder"
    if options.transmitter:
        latitude, longitude = (point.pop(name) for name in POSITION)
        point["distance_m"] = ground_distance(options.transmitter, latitude, longitude)
        if point["distance_m"] > vocabulary.columns["distance_m"].high:
            return "a position over 100 km from the transmitter"
    keep = options.distance_range_m
    if keep and "distance_m" in point and not keep.min <= point["distance_m"] <= keep.max:
        return "outside distance_range_m"
    for name, value in point.items():
        if name != "polarization":
            vocabulary.columns[name].check(value)
    return "a weight of 0" if point.get("weight") == 0 else ""


def describe_left_out(left_out: dict[str, list[int]]) -> str:
    def lines(numbers: list[int]) -> str:
        return f"line{'s' * bool(numbers[1:])} {', '.join(map(str, numbers[:5]))}{', …' * bool(numbers[5:])}"

    return "; ".join(f"{len(numbers):,} for {reason} ({lines(numbers)})" for reason, numbers in left_out.items())


def read_measurements(path: Any, options: DataOptions, vocabulary: Vocabulary, group: str | None) -> Measurements:
    """`group` is the header of a column of labels to keep."""
    named = [words_of(header) for header in [*options.columns.values(), *filter(None, [group])]]

    @cache
    def score(header: str) -> int:
        meaning = vocabulary.meaning(header)
        return 2 if words_of(header) in named or (meaning and meaning.clear) else int(meaning is not None)

    sheet = read_sheet(Path(path), options.sheet, score) if is_path(path) else sheet_of(path)
    path = Path(path if is_path(path) else "the table")
    with located(path):
        if not sheet.header:
            raise InputError(
                "no table was found. Give it a header row with names such as distance_m and basic_loss_db."
            )
        ignored = [find_header(sheet.header, name, "ignore") for name in options.ignore]
        sources, warnings = choose_columns(
            sheet.header, options.columns, ignored, bool(options.transmitter), vocabulary
        )
        labelled = None if group is None else find_header(sheet.header, group, "link_gain_db")
        left_out: dict[str, list[int]] = defaultdict(list, sheet.passed_over)
        rows = _data_rows(sheet, vocabulary, left_out)
        values = _read_cells(sheet, rows, sources, vocabulary, options.decimal)

        lines, points, groups = [], [], []
        for index, (line, cells) in enumerate(rows):
            point = {name: column[index] for name, column in values.items()}
            texts = {name: (sheet.header[source.index], cells[source.index]) for name, source in sources.items()}
            with located(f"line {line}"):
                reason = _reason_to_leave(point, texts, options, vocabulary)
            label = "all" if labelled is None else _label(cells[labelled])
            if reason or not label:
                left_out[reason or f"no value for '{group}'"].append(line)
            else:
                lines.append(line)
                points.append(point)
                groups.append(label)
        if not points:
            why = f": {describe_left_out(left_out)}" if left_out else " below the header"
            raise InputError(f"there are no rows to fit{why}. Check the table against [data].")

    if left_out:
        total = sum(map(len, left_out.values()))
        warnings.append(f"{total:,} of {total + len(points):,} rows are left out: {describe_left_out(left_out)}.")
    columns = {name: [point[name] for point in points] for name in vocabulary.columns if name in points[0]}
    used = {labelled, *ignored, *(source.index for source in sources.values())}
    unused = [name for index, name in enumerate(sheet.header) if name and index not in used]
    return Measurements(path, lines, columns, None if group is None else groups, dict(left_out), unused, warnings)


def read_data(
    tables: DataOptions | Sequence[DataOptions],
    folder: Path,
    parameters: Mapping[str, Parameter],
    *,
    labels: Sequence[str] = (),
    source: TableSource | None = None,
    given: Mapping[str, Any] | None = None,
) -> Measurements:
    options = tables if isinstance(tables, DataOptions) else tables[0]
    if source is None and options.file is None:
        raise InputError('no measurements are named. Add file = "loss.csv" under [data], or use --data.')
    source = relative_to(folder, options.file or "") if source is None else source
    vocabulary = Vocabulary(parameters)
    found = {label: read_measurements(source, options, vocabulary, label).groups or [] for label in labels}
    return replace(read_measurements(source, options, vocabulary, next(iter(labels), None)), labels=found, groups=None)
