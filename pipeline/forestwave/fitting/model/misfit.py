"""How badly trial forests fit, as a function of their position in the unit cube of the search."""

import copy
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from forestwave.fitting.model.floor import likelihood_of
from forestwave.fitting.model.forward import Forward, Links, Solved
from forestwave.fitting.model.likelihood import Outcome, cost_of
from forestwave.fitting.model.space import Axis
from forestwave.fitting.problem import Problem
from forestwave.study.compute.rows import FOR_FITS

_BATCH_VALUES = 400_000  # trials × points in one call of the engine
_BATCH_S = 2.0
# Among thousands of rows one always lies in a null, where the engine's cautious estimate of its error would have it
# solve them all again. At this target the true error at 869 MHz is under 0.01 dB.
_ROUGH_TARGET = 0.1
_STEP = 1e-3  # of a finite difference, in samples of the search


@dataclass
class Meter:
    """The estimated seconds that trials have taken, and may take."""

    spent: float = 0.0
    limit: float = math.inf


class Misfit:
    """Positions are rows of an array, in the unit cube of `axes`. The cost is the sum of squared residuals.

    A normal uncertain value adds one residual: its distance from the mean in deviations, times the rms of the others.
    """

    def __init__(self, problem: Problem, axes: tuple[Axis, ...], meter: Meter | None = None) -> None:
        self.axes, self.rows, self.meter = axes, problem.rows, meter or Meter()
        links, self.likelihood = Links.of(problem), likelihood_of(problem)
        target = _ROUGH_TARGET if problem.rough else FOR_FITS.target
        self.forward = Forward(links, target) if problem.solved is None else Solved(links, problem.solved)
        self.cell = np.array([1 / axis.samples for axis in axes])
        self._normal = [index for index, axis in enumerate(axes) if axis.is_normal]

    def limited(self, seconds: float) -> "Misfit":
        """A copy with a meter of its own."""
        twin = copy.copy(self)
        twin.meter = Meter(limit=seconds)
        return twin

    def trials_in(self, seconds: float) -> int:
        return int(np.clip(seconds / self.forward.seconds, 0, 1e9))

    @property
    def trials_left(self) -> int:
        return self.trials_in(self.meter.limit - self.meter.spent)

    @property
    def batch(self) -> int:
        """How many positions are worth evaluating together."""
        by_size = np.clip(_BATCH_VALUES // max(self.forward.points, self.rows), 4, 256)
        return int(min(by_size, max(self.trials_in(_BATCH_S), 1)))

    def values(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        return {axis.name: axis.value(positions[..., index]) for index, axis in enumerate(self.axes)}

    def losses(self, positions: np.ndarray) -> np.ndarray:
        self.meter.spent += len(positions) * self.forward.seconds
        parts = np.array_split(positions, -(-len(positions) // self.batch))
        return np.concatenate([self.forward.losses(self.values(part), len(part)) for part in parts])

    def outcome(self, positions: np.ndarray) -> Outcome:
        return self.likelihood.settle(self.losses(positions))

    def _departures(self, positions: np.ndarray) -> np.ndarray:
        """[position, normal value], in deviations over √rows."""
        shares = [self.axes[index].share(positions[:, index]) for index in self._normal]
        return ndtri(np.reshape(shares, (len(shares), len(positions))).T) / math.sqrt(self.rows)

    def penalty(self, positions: np.ndarray) -> np.ndarray:
        """The factor by which the normal uncertain values raise the cost of the data alone."""
        return 1 + (self._departures(positions) ** 2).sum(axis=1)

    def residuals(self, positions: np.ndarray) -> np.ndarray:
        residuals = self.outcome(positions).residuals
        if not self._normal:
            return residuals
        return np.hstack([residuals, self._departures(positions) * np.linalg.norm(residuals, axis=1, keepdims=True)])

    def costs(self, positions: np.ndarray) -> np.ndarray:
        return cost_of(self.residuals(positions))

    def steps(self, positions: np.ndarray) -> np.ndarray:
        """Finite differences that stay inside the cube."""
        return np.where(positions > 0.5, -_STEP, _STEP) * self.cell

    def slopes(self, positions: np.ndarray, residuals: np.ndarray, along: np.ndarray | None = None) -> np.ndarray:
        """The Jacobian [position, axis, row], given the residuals there. It is 0 where the mask `along` is false."""
        steps, slopes = self.steps(positions), np.zeros((*positions.shape, residuals.shape[1]))
        which, axis = np.nonzero(np.ones(positions.shape) if along is None else along)
        if len(which):
            moved = positions[which]
            moved[np.arange(len(which)), axis] += steps[which, axis]
            slopes[which, axis] = (self.residuals(moved) - residuals[which]) / steps[which, axis, None]
        return np.nan_to_num(slopes, copy=False)

    def as_db(self, cost: np.ndarray) -> np.ndarray:
        """A cost as a weighted rms."""
        return np.sqrt(cost / self.likelihood.weight.sum())
