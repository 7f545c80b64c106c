"""Scattered points, gathered into as few calls of the engine as will waste little of its work."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forestwave.parameters import COMPONENTS, QUANTITIES
from forestwave.physics.media import describes_medium

HEIGHTS = ("tx_height_m", "rx_height_m")
_MOST_WASTE = 8  # points solved for each that is wanted
_SCATTERED_PAIRS = 8
_MARCHED_POINTS = 1 << 13  # about as many as cost what their march does


def empty_quantity(name: str, shape: Sequence[int]) -> np.ndarray:
    """Room for a quantity, or for a term that the engine supplies to the budget. A field has one more axis."""
    is_field = name in QUANTITIES and QUANTITIES[name].vector
    return np.empty((*shape, len(COMPONENTS)), complex) if is_field else np.empty(shape)


def _codes(column: np.ndarray) -> np.ndarray:
    if column.dtype != object:
        return np.unique(column, return_inverse=True)[1]
    seen: dict[object, int] = {}
    return np.array([seen.setdefault(item, len(seen)) for item in column.tolist()])


def distinct_rows(columns: Iterable[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of equal rows, and the set to which each row belongs. Sets of numbers come sorted."""
    codes = np.zeros(count, np.int64)
    for column in columns:
        if (column != column[:1]).any():
            own = _codes(column)
            codes = np.unique(codes * (own.max() + 1) + own, return_inverse=True)[1]
    return np.unique(codes, return_index=True)[1], codes


def _groups(codes: np.ndarray) -> list[np.ndarray]:
    """The positions of each code."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


class Members(NamedTuple):
    """Some points of a block, and where each lies among its media, its pairs of heights and its distances."""

    points: np.ndarray
    medium: np.ndarray
    pair: np.ndarray
    distance: np.ndarray


@dataclass(frozen=True)
class Block:
    """One call of the engine, which solves every medium for every pair of heights at every distance."""

    model: str
    shape: tuple[int, int, int]
    media: dict[str, np.ndarray]
    geometry: dict[str, np.ndarray]
    by_polarization: dict[str, Members]


def _parts(same: np.ndarray, pair: np.ndarray, distance: np.ndarray, marched: bool) -> list[np.ndarray]:
    """One medium's points. Where few of its pairs are wanted at each distance, they go a few pairs at a time."""
    if len(same) <= _MOST_WASTE:
        return [same]
    pairs, rank = np.unique(pair[same], return_inverse=True)
    solved = len(pairs) * len(np.unique(distance[same]))
    if solved <= max(_MOST_WASTE * len(same), _MARCHED_POINTS * marched):
        return [same]
    # Receivers add little to a march, and each part repeats it.
    most = max(_SCATTERED_PAIRS, int(len(pairs) * min(1, (_MARCHED_POINTS / solved) ** 0.5)) * marched)
    return [same[part] for part in _groups(rank // most)]


def plan_blocks(points: Mapping[str, np.ndarray], count: int, also_medium: str) -> Iterator[Block]:
    """Media that are wanted at the same heights and distances share a block.

    `also_medium` names a column that is no parameter, but tells media apart.
    """
    of_medium = [name for name in points if name != "model" and (name == also_medium or describes_medium(name))]
    heights = [name for name in HEIGHTS if name in points]
    distances = [name for name in points if name == "distance_m"]
    codes = [distinct_rows((points[name] for name in names), count)[1] for names in (of_medium, heights, distances)]
    medium, pair, distance = codes
    model, polarization = points["model"], points["polarization"]

    alike = defaultdict(list)
    for same in _groups(distinct_rows([model, medium], count)[1]):
        word = str(model[same[0]])
        for part in _parts(same, pair, distance, marched=word == "path"):
            wanted = tuple(frozenset(column[part].tolist()) for column in (pair, distance, polarization))
            alike[word, wanted].append(part)

    for (word, _), parts in alike.items():
        members = np.concatenate(parts)
        found = [np.unique(code[members], return_index=True, return_inverse=True) for code in codes]
        media, pairs, places = (members[first] for _, first, _ in found)
        by_polarization = {}
        for way in np.unique(polarization[members]).tolist():
            own = polarization[members] == way
            by_polarization[way] = Members(members[own], *(position[own] for _, _, position in found))
        yield Block(
            word,
            (len(media), len(pairs), len(places)),
            {name: points[name][media] for name in of_medium},
            {name: points[name][pairs] for name in heights} | {name: points[name][places] for name in distances},
            by_polarization,
        )
