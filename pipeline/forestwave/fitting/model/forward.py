"""What trial values predict for some links."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from forestwave.fitting.model.budget import budget_db
from forestwave.fitting.problem import Problem
from forestwave.parameters import role_of
from forestwave.study.rows import FOR_FITS, FOR_STUDIES, Evaluator

# What the exact model takes on a laptop's core, in seconds: at a low frequency, and more for each MHz.
_MEDIUM_S = (25e-6, 0.18e-6)
_POINT_S = (0.3e-6, 0.005e-6)
_CALL_S = 150e-6  # The approximate models take one medium at a time when each has its own heights.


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
        columns = problem.parameter_columns | problem.paths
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

    def __init__(self, links: Links, checked: bool = False) -> None:
        """`checked` asks for a study's precision, which makes a path estimate its own error."""
        self.links = links
        self._quantity = "radio_loss_db" if links.measured == "radio_loss_db" else "basic_loss_db"
        bounds = {name: links.bounds[leader] for name, leader in links.varied.items() if role_of(name) != "budget"}
        precision = FOR_FITS._replace(target=FOR_STUDIES.target) if checked else FOR_FITS
        self._evaluator = Evaluator(links.layers, links.values, links.rows, [self._quantity], bounds, precision)
        self._of_model = list(bounds)
        self.points = self._evaluator.points
        #: An estimate of one trial's time. It is not measured, so that a fit's result does not depend on the machine.
        self.seconds = self._estimate(bounds)

    def _estimate(self, bounds: Mapping[str, tuple[float, float]]) -> float:
        if np.any(self.links.values["model"] == "path"):
            corners = ({name: ends[side] for name, ends in bounds.items()} for side in (0, 1))
            return max(map(self._evaluator.seconds, corners))
        frequency = float(np.mean((self.links.values | dict(bounds))["frequency_mhz"]))
        medium, point = (least + rate * frequency for least, rate in (_MEDIUM_S, _POINT_S))
        if np.any(np.isin(self.links.values["model"], ["lateral", "rays"])) and "geometry" in map(role_of, bounds):
            medium = _CALL_S
        return self._evaluator.media * medium + self.points * point

    def losses(self, trials: Mapping[str, np.ndarray], count: int, notes: Counter[str] | None = None) -> np.ndarray:
        """The model's loss less the budget [trial, row]. Counts of warnings are added to `notes`."""
        tried = {name: trials[leader] for name, leader in self.links.varied.items()}
        of_model = {name: tried[name] for name in self._of_model}
        loss = self._evaluator.evaluate(of_model, count if of_model else 1, notes)[self._quantity]
        values = self.links.values | {name: column[:, None] for name, column in tried.items()}
        return np.broadcast_to(loss - budget_db(self.links.measured, values), (count, self.links.rows))


class Solved:
    """Stands for `Forward` where trials change nothing, so that the model is solved only once."""

    seconds = 1e-9

    def __init__(self, links: Links, losses: list[float]) -> None:
        self.links, self.points, self._losses = links, links.rows, np.array(losses)

    def losses(self, trials: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        return np.broadcast_to(self._losses, (count, self.points))
