"""How badly trial forests fit: weighted residuals, with the link gains solved in closed form."""

from collections import Counter

import numpy as np

from forestwave.fitting.model.space import Axis
from forestwave.fitting.predictor import Predictor
from forestwave.fitting.problem import GAIN, Problem

_BATCH_VALUES = 400_000  # trials × points in one call of the engine
_STEP = 1e-3  # of a finite difference, in samples of the search
_REWEIGHTINGS = 12


class Misfit:
    """Positions are rows of an array, in the unit cube of `axes`. The cost is the sum of squared residuals."""

    def __init__(self, problem: Problem, axes: tuple[Axis, ...]) -> None:
        data = problem.data
        self.axes, self.predictor = axes, Predictor(problem)
        self.cell = np.array([1 / axis.samples for axis in axes])
        #: 1 for a loss and −1 for a power, so that sign × measured = model loss − gain.
        self.sign = -1 if data.measured == "received_power_db" else 1
        self.measured = np.array(data.columns[data.measured])
        self.target = self.sign * self.measured + np.array(problem.column(GAIN))
        weight = np.array(data.columns.get("weight", 1.0)) / np.array(data.columns.get("uncertainty_db", 1.0)) ** 2
        self.weight = np.broadcast_to(weight, self.measured.shape)
        labels, self.group = np.unique(data.groups or [""] * len(data.lines), return_inverse=True)
        self.labels: list[str] = labels.tolist() if problem.gain else []
        self._order = np.argsort(self.group, kind="stable")
        self._starts = np.searchsorted(self.group[self._order], np.arange(len(labels)))
        limited = problem.gain is not None and problem.gain.min is not None
        self.gain_limits = (problem.gain.min, problem.gain.max) if problem.gain and limited else (-np.inf, np.inf)
        self._loss, self._scale = problem.options.loss, problem.options.loss_scale_db

    @property
    def batch(self) -> int:
        """How many positions are worth evaluating together."""
        return int(np.clip(_BATCH_VALUES // max(self.predictor.points, self.predictor.rows), 4, 256))

    def values(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        return {axis.name: axis.value(positions[..., index]) for index, axis in enumerate(self.axes)}

    def influence(self, errors: np.ndarray) -> np.ndarray:
        """The weight, from 0 to 1, that the robust loss leaves to each error."""
        size = np.abs(errors) / self._scale
        if self._loss == "linear":
            return np.ones_like(size)
        return 1 / np.maximum(size, 1) if self._loss == "huber" else 1 / np.sqrt(1 + size**2)

    def _by_group(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[..., self._order], self._starts, axis=-1)

    def errors(self, losses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Model loss less measured loss [trial, row], in dB, at the best gains; and those gains [trial, group]."""
        excess = losses - self.target
        gains, errors, weight = np.empty((len(losses), 0)), excess, self.weight
        for _ in range(0 if not self.labels else 1 if self._loss == "linear" else _REWEIGHTINGS):
            gains = np.clip(self._by_group(weight * excess) / self._by_group(weight), *self.gain_limits)
            errors = excess - gains[:, self.group]
            weight = self.weight if self._loss == "linear" else self.weight * self.influence(errors)
        return errors, gains

    def errors_at(self, positions: np.ndarray, notes: Counter[str] | None = None) -> tuple[np.ndarray, np.ndarray]:
        parts = np.array_split(positions, -(-len(positions) // self.batch))
        with np.errstate(invalid="ignore"):
            return self.errors(
                np.concatenate([self.predictor.losses(self.values(part), len(part), notes) for part in parts])
            )

    def residuals(self, positions: np.ndarray) -> np.ndarray:
        """[position, row], such that the sum of squares is the chosen loss. NaN where the model has no value."""
        return self.weighted(self.errors_at(positions)[0])

    def weighted(self, errors: np.ndarray) -> np.ndarray:
        """The residuals that go with these errors."""
        errors = np.where(np.isfinite(errors), errors, np.nan)
        if self._loss != "linear":
            share = self.influence(errors)
            errors *= np.sqrt(share * (2 - share) if self._loss == "huber" else 2 * share / (1 + share))
        return errors * np.sqrt(self.weight)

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
        return np.sqrt(cost / self.weight.sum())


def cost_of(residuals: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.einsum("ij,ij->i", residuals, residuals), nan=np.inf, posinf=np.inf)
