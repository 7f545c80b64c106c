"""The model's loss in each row of the measurements, for many trial forests at once."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from forestwave.fitting.problem import Problem
from forestwave.parameters import names_with, parameters_for, role_of
from forestwave.physics import engine
from forestwave.physics.media import Media, describes_medium, wavenumber
from forestwave.physics.quantities import Link

_PAIRS_IN_SCATTERED_BLOCK = 8
_SAMPLES_PER_FRINGE = 6
_TARGET = 1e-3  # on the relative error: a bound of 0.009 dB, far below the noise of any measurement


def distinct_rows(columns: list[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of equal rows, and the set to which each row belongs."""
    codes = np.zeros(count, np.int64)
    for column in columns:
        distinct, inverse = np.unique(column, return_inverse=True)
        codes = np.unique(codes * len(distinct) + inverse, return_inverse=True)[1]
    return np.unique(codes, return_index=True)[1], codes


def _windows(problem: Problem, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row, distances and weights that average over its window: as flat arrays, after the row of each.

    Rows with the same width of window share one lattice of distances. A window shrinks to half the distance each side.
    """
    width = problem.options.window_m
    fringes = (
        width
        * wavenumber(np.array(problem.extent("frequency_mhz")[1]))
        * max(problem.largest_index - 1, 0.05)
        / (2 * np.pi)
    )
    cells = int(np.clip(_SAMPLES_PER_FRINGE * fringes, 12, 400))
    half = np.minimum(width, np.maximum(distance, 1e-3))[:, None] / 2
    step = width / cells / 2 ** np.ceil(np.log2(width / (2 * half)))
    low = np.maximum(distance[:, None] - half, 0)
    edges = (np.floor(low / step) + np.arange(2 * cells + 3)) * step
    overlap = np.diff(np.clip(edges, low, distance[:, None] + half), axis=1)
    rows, cell = np.nonzero(overlap > 0)
    return rows, (edges[:, :-1] + step / 2)[rows, cell], (overlap / overlap.sum(axis=1, keepdims=True))[rows, cell]


@dataclass(frozen=True)
class _Block:
    """Points that share a medium, and so one call of the engine."""

    medium: dict[str, np.ndarray]
    geometry: dict[str, np.ndarray]  # the distinct pairs of heights, and the distinct distances
    by_polarization: dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]  # points, with their pair and distance


def _blocks(points: dict[str, np.ndarray], count: int) -> Iterator[_Block]:
    medium_names = [name for name in points if describes_medium(name)]
    heights = [name for name in ("tx_height_m", "rx_height_m") if name in points]
    medium_of = distinct_rows([points[name] for name in medium_names], count)[1]
    for same in np.split(np.argsort(medium_of, kind="stable"), np.cumsum(np.bincount(medium_of))[:-1]):
        pair_of = distinct_rows([points[name][same] for name in heights], len(same))[1]
        distances = points.get("distance_m", np.zeros(count))
        # The engine solves every pair at every distance. Where few of those are wanted, take a few pairs at a time.
        scattered = (pair_of.max() + 1) * len(np.unique(distances[same])) > 8 * len(same)
        part_of = pair_of // _PAIRS_IN_SCATTERED_BLOCK * scattered
        for part in range(part_of.max() + 1):
            members = same[part_of == part]
            first, pair = np.unique(pair_of[part_of == part], return_index=True, return_inverse=True)[1:]
            distinct, distance = np.unique(distances[members], return_inverse=True)
            polarization = points["polarization"][members]
            yield _Block(
                {name: points[name][members[:1]] for name in medium_names},
                {name: points[name][members[first]] for name in heights} | {"distance_m": distinct},
                {
                    str(word): tuple(a[polarization == word] for a in (members, pair, distance))
                    for word in np.unique(polarization)
                },  # type: ignore[misc]
            )


def _gather(array: np.ndarray, pair: np.ndarray, distance: np.ndarray) -> np.ndarray:
    _, pairs, distances = array.shape
    return array.reshape(len(array), -1).take(pair * (pairs > 1) * distances + distance * (distances > 1), axis=1)


class Predictor:
    """Built once for a problem; small enough to send to a worker with each task."""

    def __init__(self, problem: Problem) -> None:
        self._layers, self._model, self.rows = problem.layers, problem.fixed["model"], len(problem.data.lines)
        self._quantity = "radio_loss_db" if problem.data.measured == "radio_loss_db" else "basic_loss_db"
        self._free = {name: name for name in problem.bounds}
        self._free |= {name: leader for name, leader in problem.leaders.items() if leader in problem.bounds}
        names = [name for name in parameters_for(problem.layers) if role_of(name) != "method"]
        points = {name: np.array(column) for name in names if (column := problem.column(name))}

        row, weight = np.arange(self.rows), None
        if problem.options.window_m:
            row, distance, weight = _windows(problem, points["distance_m"])
            kind = distinct_rows([column for name, column in points.items() if name != "distance_m"], self.rows)[1]
            chosen, self._point_of = distinct_rows([kind[row], distance], len(row))
            points = {name: column[row[chosen]] for name, column in points.items()} | {"distance_m": distance[chosen]}
        else:
            chosen, self._point_of = distinct_rows(list(points.values()), self.rows)
            points = {name: column[chosen] for name, column in points.items()}
        self.points = len(chosen)
        self._mean = None if weight is None else sparse.csr_array((weight, (row, self._point_of)))
        self._angles = {name: points[name] for name in ("tilt_deg", "azimuth_deg") if name in points}
        self._blocks = list(_blocks(points, self.points))

    def losses(self, trials: Mapping[str, np.ndarray], count: int, notes: Counter[str] | None = None) -> np.ndarray:
        """Losses [trial, row], for `count` values of each free parameter. Counts of warnings are added to `notes`."""
        free = {name: trials[leader] for name, leader in self._free.items()}
        out = np.empty((count, self.points))
        # The engine takes many media at once but only one geometry.
        step = 1 if free.keys() & set(names_with("geometry")) else count
        for first in range(0, count, step):
            part = {name: values[first : first + step] for name, values in free.items()}
            for block in self._blocks:
                self._solve(block, part, out[first : first + step], notes)
        if self._mean is None:
            return out.take(self._point_of, axis=1)
        with np.errstate(divide="ignore"):
            return -10 * np.log10(self._mean @ (10 ** (-out.T / 10))).T

    def _solve(self, block: _Block, free: dict[str, np.ndarray], out: np.ndarray, notes: Counter[str] | None) -> None:
        values = block.medium | block.geometry | free
        tx, rx = np.broadcast_arrays(values["tx_height_m"], values["rx_height_m"])
        media = Media.from_parameters(values, self._layers)
        solution = engine.solve(
            self._model, media, (tx, rx), values["distance_m"], block.by_polarization, [self._quantity], _TARGET
        )
        for polarization, (points, pair, distance) in block.by_polarization.items():
            tilt, azimuth = (
                free[name][:, None] if name in free else self._angles[name][points]
                for name in ("tilt_deg", "azimuth_deg")
            )
            link = Link(
                solution.rearranged(partial(_gather, pair=pair, distance=distance)), polarization, tilt, azimuth
            )
            loss = np.empty((len(out), len(points)))
            link.write(self._quantity, loss)
            out[:, points] = loss
            if notes is not None:
                notes.update({note: int(np.count_nonzero(mask)) for note, mask in link.notes.items()})
