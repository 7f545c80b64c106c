"""A fit's measurements: the tables of all its files, stacked, under the parameters' names and in their units."""

import csv
import glob
import io
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from forestwave.errors import InputError, located
from forestwave.files import relative_to, spreadsheet_safe, user_path
from forestwave.parameters import Parameter
from forestwave.tables.data import doubts
from forestwave.tables.data.options import DataOptions
from forestwave.tables.data.table import FORMULA, TOO_FAR, Part, read_table
from forestwave.tables.formats import TableSource, is_path, load
from forestwave.tables.formats.pages import Allowance, check_rows
from forestwave.tables.headers import EXTRA_COLUMNS, FIELD, MEASURED, POWER, Vocabulary
from forestwave.tables.layout import Block, Search
from forestwave.tables.sheets import IN_MEMORY, Sheet, read_sheet

__all__ = ["DataOptions", "Measurements", "read_data"]

_NO_COLUMNS = ("preset", "model", "profile")
_REMEDIES = {
    FORMULA: " Open the workbook in a spreadsheet, recalculate it and save it, to store its formulas' results.",
    TOO_FAR: " Check that the positions are in degrees, and that latitude and longitude are not exchanged.",
}


@dataclass(frozen=True)
class Measurements:
    name: str
    lines: list[int]
    files: list[str]  # of each row
    columns: dict[str, list[Any]]
    labels: dict[str, list[str]]  # those that were asked for, and those of `set`
    positions: dict[str, list[float]]  # latitudes and longitudes, of the rows and of their transmitters; NaN if unknown
    left_out: dict[str, list[int]]  # lines, by the reason
    unused: list[str]
    warnings: list[str]
    unit: str  # of the measurement
    path: Path = Path()
    groups: list[str] | None = None

    @property
    def measured(self) -> str:
        return next(name for name in MEASURED if name in self.columns)

    def place(self, row: int) -> str:
        return f"line {self.lines[row]} of {self.files[row]}"

    def take(self, rows: Sequence[int]) -> "Measurements":
        def some(values: list[Any]) -> list[Any]:
            return [values[row] for row in rows]

        def each(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
            return {name: some(values) for name, values in columns.items()}

        return replace(
            self,
            lines=some(self.lines),
            files=some(self.files),
            columns=each(self.columns),
            labels=each(self.labels),
            positions=each(self.positions),
        )

    def to_csv(self, _: object = None) -> str:
        columns = self.columns | {name: values for name, values in self.labels.items() if name not in self.columns}
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for row in [list(columns), *zip(*columns.values(), strict=True)]:
            writer.writerow(spreadsheet_safe(cell) if isinstance(cell, str) else f"{cell:.12g}" for cell in row)
        return text.getvalue()


def _in_order(name: str) -> list[Any]:
    """log2 comes before log10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def _matching(name: str, folder: Path, apart: TableSource) -> list[Path]:
    """The file of this name, or else those that it matches as a pattern."""
    path = relative_to(folder, name)
    if not re.search(r"[*?[]", name) or glob.glob(glob.escape(str(path))):  # noqa: PTH207
        return [path]
    # Path.glob refuses an absolute pattern, and takes hidden files too.
    found = glob.glob(str(relative_to(Path(), name)), root_dir=folder, recursive=True)  # noqa: PTH207
    paths = [folder / match for match in sorted(found, key=_in_order)]
    paths = [path for path in paths if path.is_file() and path.suffix != ".toml" and not path.name.startswith("~$")]
    paths = [path for path in paths if not (isinstance(apart, Path) and path.resolve() == apart.resolve())]
    if not paths:
        raise InputError(f"{path}: no file matches this pattern. Check the name and the folder.")
    return paths


class _Reader:
    """Reads the sheets of one fit, within limits that hold for all of them together."""

    def __init__(self, sources: Iterable[TableSource]) -> None:
        self.allowance, self.contents = Allowance(), dict[Path, bytes]()
        lines = 0
        for path in dict.fromkeys(source for source in sources if isinstance(source, Path)):
            data = self.contents[path] = load(path, self.allowance)
            if b"\0" not in data[:1000] and not data[:1000].lstrip().startswith((b"{", b"[")):  # plain text
                with located(path):
                    check_rows(lines := lines + data.count(b"\n"), slack=2)
        self.seen: set[Path] = set()

    def sheet(self, source: TableSource, search: Search) -> Sheet:
        if not isinstance(source, Path):
            return read_sheet(source, b"", search, self.allowance)
        allowance = Allowance() if source in self.seen else self.allowance  # A file counts once.
        self.seen.add(source)
        return read_sheet(source, self.contents[source], search, allowance)


def _parts(
    plan: Sequence[tuple[DataOptions, list[TableSource], TableSource]],
    vocabulary: Vocabulary,
    labels: Sequence[str],
    settled: Sequence[str],
) -> Iterator[Part]:
    reader = _Reader(source for _, sources, joined in plan for source in [*sources, joined])
    rows = 0
    for number, (options, sources, to_join) in enumerate(plan, 1):
        named = [name for name in [*options.columns.values(), *labels, *options.keep] if isinstance(name, str)]
        alone = to_join is not None or "distance_m" in settled or any("distance" in key for key in options.set)
        entry, joined = f" ([[data]] number {number})" * (len(plan) > 1), None
        for source in sources:
            with located(f"{source if isinstance(source, Path) else IN_MEMORY}{entry}"):
                block = Block.parse(options.cells)
                sheet = reader.sheet(source, Search(vocabulary, named, 2 - alone, options.sheet, options.header, block))
                check_rows(rows := rows + len(sheet.rows))
                if not sheet.header and len(sources) == 1:
                    raise InputError("no table was found. Check the file, and any `sheet` and `cells` under [data].")
            if to_join is not None and joined is None:
                with located(to_join if isinstance(to_join, Path) else "the table to join"):
                    joined = reader.sheet(to_join, Search(vocabulary, [*sheet.header[:500], "file"], header=True))
            with located(f"{source if isinstance(source, Path) else IN_MEMORY}{entry}"):
                name = source.name if isinstance(source, Path) else IN_MEMORY
                yield read_table(name, sheet, joined, options, vocabulary, labels, settled)


def _describe_left_out(parts: Sequence[Part]) -> str:
    places: dict[str, list[str]] = defaultdict(list)
    several = len({part.name for part in parts}) > 1
    for part in parts:
        for reason, lines in part.left_out.items():
            places[reason] += [f"{line} of {part.name}" if several else str(line) for line in lines]

    def some(lines: list[str]) -> str:
        return f"{parts[0].noun}{'s' * bool(lines[1:])} {', '.join(lines[:5])}{', …' * bool(lines[5:])}"

    counts = "; ".join(f"{len(lines):,} for {reason} ({some(lines)})" for reason, lines in places.items() if lines)
    kept = sum(len(part.lines) for part in parts)
    return counts and f"{counts}." + "".join(
        text for why, text in _REMEDIES.items() if len(places[why]) > kept * (why == TOO_FAR)
    )


def _stacked_column(parts: Sequence[Part], column: Parameter, given: Mapping[str, Any]) -> list[Any]:
    """A table that lacks the column takes the fit's own value for it."""
    name = column.name
    fallback = given.get(name, 1.0 if name == "weight" else column.default)
    fallback = float(fallback) if isinstance(fallback, int) else fallback
    first = next(part for part in parts if name in part.columns)
    values = []
    for part in parts:
        if name not in part.columns and not isinstance(fallback, float if column.words is None else str):
            remedy = (
                "All tables must hold the same kind of measurement"
                if name in MEASURED
                else ("Give it there with `columns` or `set`, or pass it over in the others with `ignore`")
            )
            raise InputError(f"{first.name} gives {name}, but a table from {part.name} does not. {remedy}.")
        shift = {("dBm", "dBW"): 30, ("dBW", "dBm"): -30}.get((_unit(parts), part.power_unit), 0) * (name == POWER)
        own = part.columns.get(name) or [fallback] * len(part.lines)
        values += [value + shift for value in own] if shift else own
    return values


def _unit(parts: Sequence[Part]) -> str:
    return next((part.power_unit for part in parts if part.power_unit), "")


def _doubts(data: Measurements, parts: Sequence[Part], given: Mapping[str, Any], free: Sequence[str]) -> list[str]:
    gain = doubts.gain_with_distance(data.columns, data.labels, data.measured)
    signs = [
        f"in {part.name}, {doubt}"
        for part in parts
        if POWER in part.columns and (doubt := doubts.sign_doubt(part.columns[POWER], part.power_unit, gain > 0))
    ]
    trend = doubts.trend_doubt(data.measured, gain) if gain else ""
    return signs[:3] or list(filter(None, [trend, doubts.free_space_doubt(data.columns, data.measured, given, free)]))


def _stack(name: str, every: Sequence[Part], vocabulary: Vocabulary, given: Mapping[str, Any]) -> Measurements:
    parts, counts = [part for part in every if part.lines], _describe_left_out(every)
    warnings = list(
        dict.fromkeys(
            note if len(every) == 1 else f"in {part.name}, {note}" for part in every for note in part.warnings
        )
    )
    if not parts:
        why = f": {counts}" if counts else " below the header."
        raise InputError(
            " ".join([f"{name}: there are no rows to fit{why}", *warnings[:3], "Check the table against [data]."])
        )
    left_out: dict[str, list[int]] = defaultdict(list)
    for reason, lines in (item for part in every for item in part.left_out.items() if item[1]):
        left_out[reason] += lines
    lines = [line for part in parts for line in part.lines]
    if total := sum(map(len, left_out.values())):
        warnings.append(f"{total:,} of {total + len(lines):,} rows are left out: {counts}")
    if empty := [part.name for part in every if not part.lines]:
        warnings.append(f"no rows come from {', '.join(empty[:5])}{', …' * bool(empty[5:])}.")

    def joined(kind: str, blank: Any) -> dict[str, list[Any]]:
        names = dict.fromkeys(name for part in parts for name in getattr(part, kind))
        return {
            name: [value for part in parts for value in getattr(part, kind).get(name, [blank] * len(part.lines))]
            for name in names
        }

    present = {name for part in parts for name in part.columns}
    columns = {
        name: _stacked_column(parts, entry, given) for name, entry in vocabulary.columns.items() if name in present
    }
    files = [part.name for part in parts for _ in part.lines]
    unused = [header for header in parts[0].unused if all(header in part.unused for part in parts)]
    return Measurements(
        name,
        lines,
        files,
        columns,
        joined("labels", ""),
        joined("positions", math.nan),
        dict(left_out),
        unused,
        warnings,
        EXTRA_COLUMNS[FIELD].unit if FIELD in columns else _unit(parts) or "dB",
    )


def read_data(
    tables: DataOptions | Sequence[DataOptions],
    folder: Path,
    parameters: Mapping[str, Parameter],
    *,
    labels: Sequence[str] = (),
    source: TableSource | None = None,
    given: Mapping[str, Any] | None = None,
    free: Sequence[str] = (),
) -> Measurements:
    """The measurements of one [data] table or several, whose files are relative to `folder`.

    `labels` are columns to keep as text. `source` replaces every `file`. `given` is the fit's [parameters], and `free`
    names what it fits.
    """
    given, plan = given or {}, []
    for options in [tables] if isinstance(tables, DataOptions) else tables or [DataOptions()]:
        file, base = (options.file, folder) if source is None else (source, Path())
        if file is None:
            raise InputError('no measurements are named. Add file = "loss.csv" under [data], or use --data.')
        to_join = relative_to(folder, str(options.join)) if is_path(options.join) else options.join
        plan.append((options, _matching(str(user_path(file)), base, to_join) if is_path(file) else [file], to_join))

    vocabulary = Vocabulary(
        {name: entry for name, entry in parameters.items() if name not in _NO_COLUMNS} | EXTRA_COLUMNS
    )
    parts = list(_parts(plan, vocabulary, labels, [*given, *free]))
    names = list(dict.fromkeys(part.name for part in parts))
    data = _stack(names[0] + f" and {len(names) - 1:,} more" * bool(names[1:]), parts, vocabulary, given)
    data.warnings.extend(_doubts(data, [part for part in parts if part.lines], given, free))
    return data


def read_measurements(path: Path, options: DataOptions, vocabulary: Vocabulary, group: str | None) -> Measurements:
    labels = [group] if group else []
    data = read_data(options, Path(), vocabulary.columns, labels=labels, source=path, free=["distance_m"])
    return replace(data, path=path, groups=data.labels.get(group or ""))
