"""Tables that stand as a parameter's value, such as a path's ground and forest along the distance."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class NamedTable:
    """Columns that make one value of a parameter. Tables with the same numbers are equal, whatever their names."""

    name: str
    columns: Mapping[str, np.ndarray] = field(repr=False)

    @cached_property
    def _content(self) -> tuple[tuple[str, bytes], ...]:
        plain = {name: np.where(np.isnan(column), np.nan, column + 0.0) for name, column in self.columns.items()}
        return tuple((name, plain[name].tobytes()) for name in sorted(plain) if not np.isnan(plain[name]).all())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NamedTable) and self._content == other._content

    def __lt__(self, other: "NamedTable") -> bool:
        return self._content < other._content

    def __hash__(self) -> int:
        return hash(self._content)

    def __str__(self) -> str:
        return self.name


class Profile(NamedTable):
    """`distance_m`, rising from 0, with any of `elevation_m` and the parameters of the forest and the ground.

    Elevation is linear between rows and level after the last. The other values hold until the next row, and where they
    are NaN the study's own value holds.
    """
