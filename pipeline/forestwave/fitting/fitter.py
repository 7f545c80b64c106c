"""A whole fit, from a checked problem to its result."""

import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from forestwave.cluster.placement import Placement
from forestwave.errors import InputError
from forestwave.fitting.advice import beats_line, fit_warnings, parameter_warnings
from forestwave.fitting.dataset import fit_dataset, misfit_map
from forestwave.fitting.inference.intervals import Uncertainty, measure_uncertainty, separate_minima
from forestwave.fitting.inference.mcmc import sample
from forestwave.fitting.inference.scatter import Scatter, log_distance_line, measure_scatter, series_of, too_few_lines
from forestwave.fitting.model.misfit import Misfit
from forestwave.fitting.model.space import axes_for
from forestwave.fitting.problem import Problem
from forestwave.fitting.result import FitResult
from forestwave.fitting.search.scan import Landscape, samples_taken, search
from forestwave.fitting.search.workers import Workers
from forestwave.parameters import parameters_for, role_of
from forestwave.progress import progress_bar
from forestwave.study.notes import engine_notes

_CLUSTER_WORTH_S = 20.0  # A shorter search is over before workers would pay for starting.
_CLOSE_BEHIND = 1.05  # A rejected minimum is listed if its misfit is within this factor of the best.
_MOST_LISTED = 12
_SCAN_POINTS = 1e7  # samples × rows, at effort 1
_LEAST_SCAN_ROWS = 256


def _rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _no_value(problem: Problem, misfit: Misfit) -> InputError:
    notes: Counter[str] = Counter()
    losses = misfit.predictor.losses(misfit.values(np.full((1, len(misfit.axes)), 0.5)), 1, notes)[0]
    line = problem.data.lines[int(np.argmin(np.isfinite(losses)))]
    cause = " ".join(engine_notes(notes, misfit.predictor.points)) or "The antennas lie in a null of the dipole."
    return InputError(
        f"{problem.data.path}: line {line}: the model gives no finite loss there. {cause} Leave out such rows."
    )


def _search_seconds(problem: Problem, misfit: Misfit) -> float:
    trials = np.linspace(0.1, 0.9, 8)[:, None] * np.ones(len(misfit.axes))
    misfit.costs(trials[:1])  # Loads the engine.
    began = time.perf_counter()
    misfit.costs(trials)
    return (time.perf_counter() - began) / len(trials) * samples_taken(misfit.axes, problem.options.effort)


def _scout(problem: Problem, workers: Workers) -> Workers:
    """The workers for the first scan: with a sample of the rows, if all of them would take minutes."""
    misfit, effort = workers.misfit, problem.options.effort
    samples = samples_taken(misfit.axes, effort)
    rows = max(_LEAST_SCAN_ROWS, int(_SCAN_POINTS * effort / 3 / samples))
    if samples * misfit.predictor.points <= _SCAN_POINTS * effort or 2 * rows > misfit.predictor.rows:
        return workers
    return replace(workers, misfit=Misfit(problem.thinned(rows), misfit.axes))


def _start_position(problem: Problem, misfit: Misfit) -> np.ndarray | None:
    if problem.start.keys() != problem.bounds.keys():
        return None
    return np.array([axis.position(np.clip(problem.start[axis.name], axis.low, axis.high)) for axis in misfit.axes])


def _start_errors(problem: Problem, misfit: Misfit) -> np.ndarray | None:
    """The errors of the forest that the file describes, which may lie outside the bounds."""
    if problem.start.keys() != problem.bounds.keys():
        return None
    losses = misfit.predictor.losses({name: np.array([value]) for name, value in problem.start.items()}, 1)
    with np.errstate(invalid="ignore"):
        errors = misfit.errors(losses)[0][0]
    return errors if np.isfinite(errors).all() else None


def _forest(problem: Problem, fitted: dict[str, float]) -> dict[str, Any]:
    """The forest's parameters, less any that differ from row to row."""
    forest: dict[str, Any] = {"layers": list(problem.layers)}
    for name in parameters_for(problem.layers):
        if role_of(name) == "medium" and problem.has(name):
            values = set(problem.column(name) or [fitted[problem.leaders.get(name, name)]])
            forest |= {name: values.pop()} if len(values) == 1 else {}
    return forest


def _weigh_minima(
    workers: Workers, landscape: Landscape, scatter: Scatter, veto: str | None
) -> tuple[Uncertainty, list[dict[str, Any]], int]:
    """The intervals, the other minima as the result lists them, and how many of those the data cannot reject."""
    misfit, costs = workers.misfit, landscape.costs
    wider_limit = costs[0] + scatter.wider_allowance
    others = separate_minima(workers, landscape, scatter.allowance, max(wider_limit, _CLOSE_BEHIND**2 * costs[0]))
    if (costs[others] <= wider_limit).any():
        scatter = replace(scatter, allowance=scatter.wider_allowance)
    limit = costs[0] + scatter.allowance
    rivals = landscape.minima[others[costs[others] <= limit]]
    listed = [
        {
            "parameters": {name: float(value) for name, value in misfit.values(landscape.minima[index]).items()},
            "rms_db": _rms(misfit.errors_at(landscape.minima[index][None])[0]),
            "rejected": bool(costs[index] > limit),
        }
        for index in others[:_MOST_LISTED]
    ]
    uncertainty = measure_uncertainty(workers, landscape.minima[costs <= limit], rivals, limit, scatter, veto)
    return uncertainty, listed, len(rivals)


def _fit(problem: Problem, workers: Workers) -> FitResult:
    misfit, names = workers.misfit, list(problem.bounds)
    landscape = search(workers, _scout(problem, workers), problem.options.effort, _start_position(problem, misfit))
    if landscape is None:
        raise _no_value(problem, misfit)
    notes: Counter[str] = Counter()
    errors = misfit.errors_at(landscape.minima[:1], notes)[0][0]
    series = series_of(problem, misfit)
    scatter = measure_scatter(problem, misfit, errors, series)
    line, start_errors = log_distance_line(problem, misfit), _start_errors(problem, misfit)
    rms, line_rms = _rms(errors), _rms(misfit.measured - line)
    veto = "unsupported" if scatter.dependence > 1 and not beats_line(rms, line_rms) else None
    veto = "far_range" if too_few_lines(problem, misfit, errors, series, landscape.taken) else veto
    uncertainty, minima, rivals = _weigh_minima(workers, landscape, scatter, veto)
    warnings = parameter_warnings(problem, uncertainty) + engine_notes(notes, misfit.predictor.points)
    warnings += fit_warnings(landscape, scatter, rivals, rms, line_rms)

    chain: dict[str, np.ndarray] = {}
    if problem.options.mcmc_steps and names:
        chain, short = sample(misfit, uncertainty.accepted, scatter.variance, problem.options.mcmc_steps, workers.bar)
        warnings += short
    posterior = {
        name: {"median": float(np.median(v)), "interval_95": np.percentile(v, [2.5, 97.5]).tolist()}
        for name, v in chain.items()
    }

    curves = {
        "predicted_db": misfit.measured + misfit.sign * errors,
        "residual_db": -misfit.sign * errors,
        "log_distance_db": line,
    }
    if start_errors is not None:
        curves["start_predicted_db"] = misfit.measured + misfit.sign * start_errors
    return FitResult(
        title=problem.title,
        points=len(errors),
        rms_db=rms,
        parameters=uncertainty.estimates,
        warnings=problem.warnings + warnings,
        minima=minima,
        correlation={
            name: dict(zip(names, row, strict=True))
            for name, row in zip(names, uncertainty.correlation.tolist(), strict=True)
        },
        start={
            "source": problem.start_label,
            "parameters": problem.start,
            "rms_db": None if start_errors is None else _rms(start_errors),
        },
        log_distance_rms_db=line_rms,
        rows_left_out={reason: len(lines) for reason, lines in problem.data.left_out.items()},
        mcmc=posterior or None,
        forest=_forest(problem, {name: estimate.value for name, estimate in uncertainty.estimates.items()}),
        dataset=fit_dataset(problem, series, curves, misfit_map(problem, workers, landscape), chain),
    )


def fit(problem: Problem, placement: Placement, progress: bool) -> FitResult:
    misfit = Misfit(problem, axes_for(problem))
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))  # The matrices are tiny, and threads would only spin.
        client = None
        if placement.chosen or _search_seconds(problem, misfit) > _CLUSTER_WORTH_S:
            from forestwave.cluster.connect import connect

            client = stack.enter_context(
                connect(placement, samples_taken(misfit.axes, problem.options.effort) // misfit.batch)
            )
        return _fit(problem, Workers(misfit, stack.enter_context(progress_bar("fit", 0, progress)), client))
