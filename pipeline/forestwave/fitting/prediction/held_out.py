"""The fair test: fit without a group of rows, predict them, and let simple formulas do the same.

A fold is given a problem that holds only its own rows, and the scan's costs on those rows. It chooses its own starts
and measures its own scatter, so nothing that was measured in the rows held out can reach it.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from forestwave.fitting.inference.ensemble import SAMPLES, draw_ensemble
from forestwave.fitting.inference.scatter import measure_scatter
from forestwave.fitting.model.misfit import Misfit
from forestwave.fitting.plan import Plan
from forestwave.fitting.prediction.folds import Folds
from forestwave.fitting.prediction.forests import Forests
from forestwave.fitting.prediction.rivals import rivals_of
from forestwave.fitting.problem import Problem
from forestwave.fitting.search.landscape import Landscape, search, spread_out
from forestwave.fitting.search.scan import Scan, Scouts
from forestwave.fitting.search.workers import Workers

# All the folds together make this share of the scan's trials, and this many more for each axis and one besides.
_SHARE_OF_SCAN, _MORE_TRIALS = 0.8, 400
_SCOUTED_ROWS = 256
_CLEAR_LEAD = 0.95  # One rms must be under this share of another to count as better.
_GROUPS = {"frequency_mhz": "frequencies", "distance_m": "distances", "polarization": "a polarization"}
NAMES = {
    "forest": "the forest",
    "regression": "the regression",
    "free-space": "free space with an offset",
    "plane-earth": "the plane-earth formula",
    "weissberger": "Weissberger's formula",
    "itu-p833": "the formula of ITU-R P.833",
}


@dataclass(frozen=True)
class HeldOut:
    folds: Folds
    errors: dict[str, np.ndarray]  # for each model, the loss that it expected less the one measured, in each row
    alone: np.ndarray  # the forest's errors if its trend is left uncorrected
    in_band: np.ndarray
    regression: dict[str, float]  # its coefficients, fitted to all the rows

    def _rms(self, rows: Any = slice(None)) -> dict[str, float]:
        return {name: float(np.sqrt(np.mean(errors[rows] ** 2))) for name, errors in self.errors.items()}

    def _verdict(self) -> str:
        rivals = self._rms()
        forest, best = rivals.pop("forest"), min(rivals, key=rivals.__getitem__)
        unseen = f"on {_GROUPS.get(self.folds.by, f'values of {self.folds.by}')} left out of the fit"
        own, other, rival = f"{forest:.1f} dB", f"{rivals[best]:.1f} dB", NAMES[best]
        if forest < _CLEAR_LEAD * rivals[best]:
            return f"Trust the forest: {unseen} it is off by {own} rms, and the best simple model, {rival}, by {other}."
        if rivals[best] < _CLEAR_LEAD * forest:
            return f"Trust {rival} rather than the forest: {unseen} it is off by {other} rms, and the forest by {own}."
        return f"Trust the forest no more than {rival}: {unseen} it is off by {own} rms, and the other by {other}."

    def summary(self) -> dict[str, Any]:
        """The key `held_out` of result.json."""
        members = {label: self.folds.of_row == number for number, label in enumerate(self.folds.labels)}
        return {
            "by": self.folds.by,
            "coverage_95": float(self.in_band.mean()),
            "rms_db": self._rms(),
            "forest_alone_rms_db": float(np.sqrt(np.mean(self.alone**2))),
            "verdict": self._verdict(),
            "regression": self.regression,
            "groups": [
                {"label": label, "points": int(rows.sum()), "rms_db": self._rms(rows)}
                for label, rows in members.items()
            ],
        }


def _search_fold(workers: Workers, seen: Problem, scan: Scan, large: bool) -> Landscape | None:
    """In a `large` table the minima are found on a sample of the rows, and only the best are followed on them all."""
    scout = workers.on(seen.take(seen.sample_of_rows(_SCOUTED_ROWS + 20 * seen.gains))) if large else workers
    landscape = search(scout, Scouts(scout), scan, None)
    if landscape is None or not large:
        return landscape
    starts = landscape.minima[: max(workers.trials_for("samples") // 16, 1)]
    starts = starts[np.argsort(workers.costs(starts), kind="stable")[:2]]
    minima, costs = workers.descend(starts, workers.seconds_for("samples") / 4)
    return Landscape(*spread_out(minima, costs, workers.misfit.cell / 20, 2), scan) if np.isfinite(costs[0]) else None


def _predict_fold(whole: Misfit, seen: Problem, unseen: Problem, scan: Scan, plan: Plan, large: bool) -> np.ndarray:
    """For each row that the forest has not seen: its error, that without the trend, and whether its band holds."""
    workers = Workers(Misfit(seen, whole.axes, whole.meter), plan)
    misfit, test = workers.misfit, Misfit(unseen, whole.axes, whole.meter)
    landscape = _search_fold(workers, seen, scan, large)
    if landscape is None:
        return np.full((unseen.rows, 3), np.nan)
    scatter = measure_scatter(seen, misfit.likelihood, misfit.outcome(landscape.minima[:1]))
    affordable = test.trials_in(plan.share("prediction"))
    ensemble = draw_ensemble(workers, landscape, scatter, int(np.clip(affordable, 1, SAMPLES)))
    likelihood, losses = test.likelihood, test.losses(ensemble.positions)
    forests = Forests.of(seen, misfit, ensemble, scatter)
    both = (forests, replace(forests, trend=None))
    mixtures = [one.mixture(test.forward.links, losses, unseen.groups, likelihood.weight) for one in both]
    with np.errstate(invalid="ignore"):
        errors = [likelihood.expected(*mixture).mean(axis=0) - likelihood.target for mixture in mixtures]
        return np.column_stack([*errors, likelihood.in_band(*mixtures[0])])


def hold_out(problem: Problem, workers: Workers, folds: Folds, scans: list[Scan], large: bool) -> HeldOut | None:
    """None if the forest has no finite prediction for some row. A table is `large` if it was not scanned whole."""
    misfit = workers.misfit
    # Even the work allowed must not depend on how the whole fit went.
    seconds = (
        _SHARE_OF_SCAN * len(scans[0].positions) + _MORE_TRIALS * (len(misfit.axes) + 1)
    ) * misfit.forward.seconds
    if workers.plan.limited or large:
        seconds = min(seconds, workers.plan.share("held out"))
    plan = workers.plan.for_fold(seconds / len(scans))
    parts = [(np.flatnonzero(seen), np.flatnonzero(~seen)) for seen in folds.training]
    tasks = [
        (problem.take(seen.tolist()), problem.take(unseen.tolist()), scan, plan, large and bool(misfit.axes))
        for (seen, unseen), scan in zip(parts, scans, strict=True)
    ]
    order = np.argsort(np.concatenate([unseen for _, unseen in parts]))
    forest, alone, in_band = np.concatenate(workers.map(_predict_fold, tasks))[order].T
    if not np.isfinite(forest).all():
        return None
    errors, rivals = {"forest": forest}, rivals_of(problem)
    for name, rival in rivals.items():
        expected = np.concatenate([rival.predict(problem, seen, unseen) for seen, unseen in parts])
        errors[name] = expected[order] - misfit.likelihood.target
    return HeldOut(folds, errors, alone, in_band, rivals["regression"].coefficients(problem))
