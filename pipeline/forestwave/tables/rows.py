"""A table of parameters, such as a profile or a study's rows. Every row is kept, so a faulty cell is an error."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from forestwave.errors import InputError, located
from forestwave.parameters import Parameter
from forestwave.tables.columns import Source
from forestwave.tables.headers import Vocabulary
from forestwave.tables.measurements import _read_cells
from forestwave.tables.sheets import TableSource, is_path, read_sheet, sheet_of


@dataclass(frozen=True)
class Rows:
    name: str
    lines: list[int]
    columns: dict[str, list[Any]]  # by parameter, in its unit; an empty cell is NaN, or "" among words
    labels: dict[str, list[Any]]  # the other columns, by header: all numbers, or all text
    warnings: list[str]


def read_rows(source: TableSource, parameters: Mapping[str, Parameter]) -> Rows:
    vocabulary = Vocabulary(parameters)
    vocabulary.columns = dict(parameters)
    if "forest_height_m" in parameters:
        vocabulary._stems["treeheight"] = ("forest_height_m",)
    vocabulary._stems |= {"model": ("model",), "preset": ("preset",)}
    vocabulary._stems = {stem: names for stem, names in vocabulary._stems.items() if set(names) <= set(parameters)}
    name = Path(source).name if is_path(source) else "the table"
    sheet = (
        read_sheet(Path(source), None, lambda text: int(vocabulary.meaning(text) is not None))
        if is_path(source)
        else sheet_of(source)
    )
    rows = [(line, [*cells, *[""] * (len(sheet.header) - len(cells))]) for line, cells in sheet.rows]
    columns: dict[str, list[Any]] = {}
    labels = {}
    with located(source if is_path(source) else name):
        for index, text in enumerate(sheet.header):
            meaning, cells = vocabulary.meaning(text), [row[index] for _, row in rows]
            if meaning is None:
                labels[text] = cells
                continue
            key = meaning.names[0]
            if meaning.factor is None or not meaning.clear:
                raise InputError(f"the column '{text}' is not clear. Name it {key}, if it is that.")
            if parameters[key].words is not None and key != "polarization":
                columns[key] = cells
                continue
            values = _read_cells(sheet, rows, {key: Source(index, meaning.factor)}, vocabulary, None)[key]
            for (line, _), cell, value in zip(rows, cells, values, strict=True):
                if value is None and cell != "":
                    raise InputError(f"line {line}, column '{text}': {cell!r} is not a number.")
            columns[key] = [math.nan if value is None else value for value in values]
    return Rows(name, [line for line, _ in rows], columns, labels, [])
