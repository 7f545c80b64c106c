"""What trial values predict for some links."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from forestwave.fitting.problem import Problem
from forestwave.parameters import MARCHED, role_of
from forestwave.physics import budget
from forestwave.study.compute.rows import FOR_FITS, Evaluator

# What the exact model takes on a laptop's core, in seconds: at a low frequency, and more for each MHz.
_MEDIUM_S = (25e-6, 0.18e-6)
_POINT_S = (0.3e-6, 0.005e-6)
_CALL_S = 150e-6  # The approximate models take one medium at a time when each has its own heights.
# Antennas other than short dipoles take more for each medium and point, and a call for each trial that moves them.
_ANTENNAS_S = (0.3e-3, 10e-6)
_ANTENNA_CALL_S = 3e-3

#: The quantity of a study that each kind of measured level is.
_LEVELS = {"received_power_db": "received_power_dbm", "field_strength_dbuv_per_m": "field_strength_dbuv_per_m"}


def budget_db(measured: str, values: Mapping[str, Any]) -> Any:
    """A measured level is this less the model's loss, and a measured loss is the model's loss less this."""
    return budget.lossless_db(_LEVELS[measured], values) if measured in _LEVELS else values.get("link_gain_db", 0.0)


@dataclass(frozen=True)
class Links:
    """Some rows, measured or to be predicted, and the parameters that trials change in them."""

    layers: tuple[str, ...]
    measured: str
    rows: int
    values: dict[str, Any]  # one for all the rows, or an array along them
    varied: dict[str, str]  # for each parameter that trials change, the name under which they give it
    bounds: Mapping[str, tuple[float, float]]  # by those names

    @classmethod
    def of(cls, problem: Problem) -> "Links":
        columns = {name: problem.cells(name) for name in problem.parameter_columns} | problem.paths
        values = problem.fixed | {name: np.array(column) for name, column in columns.items()}
        varied = {name: name for name in problem.bounds}
        for name, leader in problem.leaders.items():
            if leader in problem.bounds:
                varied[name] = leader
            else:
                values[name] = values[leader]
        return cls(problem.layers, problem.data.measured, problem.rows, values, varied, problem.bounds)

    def take(self, rows: Any) -> "Links":
        values = {name: value[rows] if np.ndim(value) else value for name, value in self.values.items()}
        return Links(self.layers, self.measured, len(np.arange(self.rows)[rows]), values, self.varied, self.bounds)


class Forward:
    """Built once for some links, and small enough to send to a worker with each task."""

    def __init__(self, links: Links, target: float = FOR_FITS.target) -> None:
        """`target` is for the engine's relative error. A study's makes a path estimate its own error."""
        self.links = links
        self._level = _LEVELS.get(links.measured)
        self._loss = "basic_loss_db" if self._level else links.measured
        included = self._level and np.any(budget.includes_ground(links.values))
        quantities = [self._loss, *(budget.GROUND_TERMS if included else ())]
        bounds = {name: links.bounds[leader] for name, leader in links.varied.items() if role_of(name) != "budget"}
        precision = FOR_FITS._replace(target=target)
        self._evaluator = Evaluator(links.layers, links.values, links.rows, quantities, bounds, precision)
        self._of_model = list(bounds)
        self.points = self._evaluator.points
        #: An estimate of one trial's time. It is not measured, so that a fit's result does not depend on the machine.
        self.seconds = self._estimate(bounds)

    def _estimate(self, bounds: Mapping[str, tuple[float, float]]) -> float:
        if np.isin(self.links.values["model"], MARCHED).any():
            corners = ({name: ends[side] for name, ends in bounds.items()} for side in (0, 1))
            return max(map(self._evaluator.seconds, corners))
        frequency = float(np.mean((self.links.values | dict(bounds))["frequency_mhz"]))
        medium, point = (least + rate * frequency for least, rate in (_MEDIUM_S, _POINT_S))
        if np.any(np.isin(self.links.values["model"], ["lateral", "rays"])) and "geometry" in map(role_of, bounds):
            medium = _CALL_S
        if self._evaluator.extended:
            moved = not all("permittivity" in name or "conductivity" in name for name in bounds)
            medium, point = medium + _ANTENNAS_S[0] + _ANTENNA_CALL_S * moved, point + _ANTENNAS_S[1]
        return self._evaluator.media * medium + self.points * point

    def losses(self, trials: Mapping[str, np.ndarray], count: int, notes: Counter[str] | None = None) -> np.ndarray:
        """The model's loss less the budget [trial, row]. Counts of warnings are added to `notes`."""
        tried = {name: trials[leader] for name, leader in self.links.varied.items()}
        of_model = {name: tried[name] for name in self._of_model}
        # A budget that is only a gain, fitted or given, has the ground's effect in it already.
        questioned = self._level and notes is not None and np.any(self.links.values.get("tx_power_dbm", 0))
        evaluator = self._evaluator.giving([self._loss, *budget.GROUND_TERMS]) if questioned else self._evaluator
        losses = evaluator.evaluate(of_model, count if of_model else 1, notes)
        values = self.links.values | {name: column[:, None] for name, column in tried.items()}
        shape = (count, self.links.rows)
        if self._level is None:
            return np.broadcast_to(losses[self._loss] - budget_db(self.links.measured, values), shape)
        if notes is not None and len(losses) > 1:
            notes.update(+Counter(budget.ground_notes([self._level], losses, values, shape)))
        return np.broadcast_to(-budget.level_db(self._level, losses, values), shape)


class Solved:
    """Stands for `Forward` where trials change nothing, so that the model is solved only once."""

    seconds = 1e-9

    def __init__(self, links: Links, losses: list[float]) -> None:
        self.links, self.points, self._losses = links, links.rows, np.array(losses)

    def losses(self, trials: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        return np.broadcast_to(self._losses, (count, self.points))
