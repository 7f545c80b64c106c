"""The files that [data] names, read as sheets within limits that hold for all of them together."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from forestwave.errors import InputError, located
from forestwave.files import relative_to, user_path
from forestwave.tables.data.options import DataOptions
from forestwave.tables.formats import TableSource, is_path, load
from forestwave.tables.formats.pages import Allowance, check_rows
from forestwave.tables.layout import Block, Search
from forestwave.tables.reading import read_sheet
from forestwave.tables.sheets import IN_MEMORY, Sheet


@dataclass(frozen=True)
class Entry:
    """One source of one [data] table."""

    options: DataOptions
    source: TableSource
    to_join: TableSource | None
    place: str  # for errors
    name: str = IN_MEMORY


def _in_order(name: str) -> list[int | str]:
    """log2 comes before log10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def _matching(name: str, folder: Path, to_join: TableSource) -> list[Path]:
    """The file of this name, or else those that it matches as a pattern."""
    path = relative_to(folder, name)
    if not re.search(r"[*?[]", name) or os.path.lexists(path):
        return [path]
    # Path.glob refuses an absolute pattern, and takes hidden files too.
    found = glob.glob(str(relative_to(Path(), name)), root_dir=folder, recursive=True)  # noqa: PTH207
    paths = [folder / match for match in sorted(found, key=_in_order)]
    paths = [path for path in paths if path.is_file() and path.suffix != ".toml" and not path.name.startswith("~$")]
    paths = [path for path in paths if not (isinstance(to_join, Path) and path.resolve() == to_join.resolve())]
    if not paths:
        raise InputError(f"{path}: no file matches this pattern. Check the name and the folder.")
    return paths


def _with_names(entries: list[Entry]) -> list[Entry]:
    """A file goes by its name, with as many of its folders as tell all the files apart."""
    paths = {entry.source.absolute() for entry in entries if isinstance(entry.source, Path)}
    depth = 1
    while len({path.parts[-depth:] for path in paths}) < len(paths):
        depth += 1
    return [
        replace(entry, name="/".join(entry.source.absolute().parts[-depth:])) if is_path(entry.source) else entry
        for entry in entries
    ]


def list_entries(tables: Sequence[DataOptions], folder: Path, instead: TableSource | None) -> list[Entry]:
    entries = []
    for number, options in enumerate(tables, 1):
        file, base = (options.file, folder) if instead is None else (instead, Path())
        if file is None:
            raise InputError('no measurements are named. Add file = "loss.csv" under [data], or use --data.')
        to_join = relative_to(folder, str(options.join)) if is_path(options.join) else options.join
        which = f" ([[data]] number {number})" if tables[1:] else ""
        for source in _matching(str(user_path(file)), base, to_join) if is_path(file) else [file]:
            entries.append(Entry(options, source, to_join, f"{source if is_path(source) else IN_MEMORY}{which}"))
    return _with_names(entries)


def _load_all(entries: Sequence[Entry], allowance: Allowance) -> dict[Path, bytes]:
    """All files are weighed before any is parsed, so that too much is refused at once."""
    contents, lines = {}, 0
    for source in (source for entry in entries for source in (entry.source, entry.to_join)):
        if isinstance(source, Path) and source not in contents:
            data = contents[source] = load(source, allowance)
            if b"\0" not in data[:1000] and not data[:1000].lstrip().startswith((b"{", b"[")):  # plain text
                with located(source):
                    check_rows(lines := lines + data.count(b"\n"), slack=2)
    return contents


def read_sheets(entries: Sequence[Entry], searches: Sequence[Search]) -> Iterator[tuple[Sheet, Sheet | None]]:
    """Each entry's sheet, and the one to join to it."""
    allowance, rows, opened = Allowance(), 0, set()
    contents = _load_all(entries, allowance)
    joined: dict[int, Sheet] = {}  # by the identity of the options, which the files of a pattern share

    def read(source: TableSource, search: Search) -> Sheet:
        if not isinstance(source, Path):
            return read_sheet(source, b"", search, allowance)
        counted = source in opened
        opened.add(source)
        return read_sheet(source, contents[source], search, Allowance() if counted else allowance)

    for entry, search in zip(entries, searches, strict=True):
        options = entry.options
        with located(entry.place):
            block = Block.parse(options.cells)
            sheet = read(entry.source, replace(search, sheet=options.sheet, header=options.header, block=block))
            check_rows(rows := rows + len(sheet.rows))
            if not sheet.header and not entries[1:]:
                raise InputError("no table was found. Check the file, and any `sheet` and `cells` under [data].")
        if entry.to_join is not None and id(options) not in joined:
            with located(entry.to_join if is_path(entry.to_join) else "the table to join"):
                shared = [*sheet.header[:500], *options.columns, *options.set, "file"]
                joined[id(options)] = read(entry.to_join, Search(search.vocabulary, shared, header=True))
                joined[id(options)].check_whole()
        yield sheet, joined.get(id(options))
