"""Which rows are held out together. It depends on how the campaign was laid out, and never on what was measured."""

from dataclasses import dataclass

import numpy as np

from forestwave.errors import InputError
from forestwave.fitting.options import GAIN
from forestwave.fitting.problem import Problem

_BLOCKS = 5
_MOST_FOLDS = 8
_LEAST_ROWS_IN_BLOCK = 3


@dataclass(frozen=True)
class Folds:
    by: str
    of_row: np.ndarray
    labels: list[str]

    @property
    def training(self) -> np.ndarray:
        """The mask [fold, row] of the rows that each fold may see."""
        return self.of_row != np.arange(len(self.labels))[:, None]


def _in_blocks(by: str, values: np.ndarray) -> Folds:
    """Runs of neighbouring values, with about as many rows in each."""
    distinct, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    blocks = int(np.clip(len(values) // _LEAST_ROWS_IN_BLOCK, 1, _BLOCKS))
    middles = (np.cumsum(counts) - counts / 2) / len(values)
    block = np.unique((middles * blocks).astype(int), return_inverse=True)[1]
    ends = [dict.fromkeys(distinct[block == number][[0, -1]]) for number in range(block.max() + 1)]
    return Folds(by, block[inverse], [" to ".join(f"{value:.5g}" for value in pair) for pair in ends])


def _split(problem: Problem, by: str) -> Folds:
    values = np.array(problem.data.columns.get(by) or problem.data.labels.get(by) or [0.0] * problem.rows)
    distinct, inverse = np.unique(values, return_inverse=True)
    numeric = values.dtype.kind == "f"
    if numeric and (by == "distance_m" or len(distinct) > _MOST_FOLDS):
        return _in_blocks(by, values)
    names = [f"{value:.5g}" if numeric else str(value) for value in distinct]
    if len(names) <= _MOST_FOLDS:
        return Folds(by, inverse, names)
    try:  # A header that is no parameter's name is read as text, though it may hold the distances.
        return _in_blocks(by, values.astype(float))
    except ValueError:
        dealt = [names[first::_BLOCKS] for first in range(_BLOCKS)]
        return Folds(by, inverse % _BLOCKS, [", ".join(part[:3]) + ", …" * bool(part[3:]) for part in dealt])


def _leaves_enough(problem: Problem, folds: Folds) -> bool:
    return bool(folds.training.sum(axis=1).min() > problem.unknowns + 1)


def choose_folds(problem: Problem) -> Folds | None:
    """By `hold_out`. Without it: by frequency if two are left to show a trend, and otherwise by blocks of distance."""
    asked = problem.options.hold_out
    if asked == "none":
        return None
    if asked is not None:
        folds = _split(problem, asked)
        if not _leaves_enough(problem, folds):
            cause = "leaves too few rows to fit" if folds.labels[1:] else "is not a column with several values"
            raise InputError(f'{problem.source}: hold_out = "{asked}" {cause}. Name another column, or "none".')
        return folds
    columns = problem.parameter_columns
    first = ["frequency_mhz"] * (len(set(columns.get("frequency_mhz", []))) > 2)
    candidates = (_split(problem, by) for by in [*first, "distance_m", *columns] if by != GAIN)
    return next((folds for folds in candidates if _leaves_enough(problem, folds)), None)
