"""A whole fit, from a checked problem to its result."""

import logging
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from forestwave.cluster.placement import Placement
from forestwave.errors import InputError, warn
from forestwave.fitting import advice
from forestwave.fitting.dataset import fit_dataset, misfit_map
from forestwave.fitting.inference.ensemble import Ensemble, draw_ensemble
from forestwave.fitting.inference.intervals import Uncertainty, measure_uncertainty
from forestwave.fitting.inference.mcmc import sample
from forestwave.fitting.inference.probe import find_hinges
from forestwave.fitting.inference.scatter import (
    Scatter,
    cost_of_line,
    log_distance_line,
    measure_scatter,
    too_few_lines,
)
from forestwave.fitting.model.forward import Forward, Links
from forestwave.fitting.model.likelihood import Likelihood, Outcome
from forestwave.fitting.model.misfit import Misfit
from forestwave.fitting.model.space import axes_for
from forestwave.fitting.plan import CHECKED_TRIALS, duration, plan_for
from forestwave.fitting.prediction.folds import Folds, choose_folds
from forestwave.fitting.prediction.forests import Band, Forests
from forestwave.fitting.prediction.held_out import hold_out
from forestwave.fitting.problem import Problem
from forestwave.fitting.result import FitResult, forest_of
from forestwave.fitting.search.landscape import Landscape, search
from forestwave.fitting.search.scan import samples_taken, take_scan
from forestwave.fitting.search.workers import Workers
from forestwave.parameters import MARCHED
from forestwave.progress import progress_bar
from forestwave.study.compute.rows import FOR_FITS, FOR_STUDIES
from forestwave.study.notes import engine_notes

log = logging.getLogger("forestwave")

_CLUSTER_WORTH_S = 20.0  # A shorter search is over before workers would pay for starting.
_WORTH_A_WARNING_S = 300.0
_MOST_TASKS = 64
_MANY_ROWS = 1000


def _rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _central(samples: np.ndarray) -> list[float]:
    return np.percentile(samples, [2.5, 97.5]).tolist()


def _no_value(problem: Problem, misfit: Misfit) -> InputError:
    losses, notes = _checked_losses(misfit, misfit.forward.links, misfit.values(np.full((1, len(misfit.axes)), 0.5)))
    place = problem.data.place(int(np.argmin(np.isfinite(losses))))
    cause = " ".join(engine_notes(notes, problem.rows)) or "The antennas lie in a null of the dipole."
    return InputError(f"{place}: the model gives no finite loss there. {cause} Leave out such rows.")


def _start(problem: Problem, misfit: Misfit) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The position nearest to the forest that the file describes, and that forest's errors."""
    if list(problem.start) != problem.free:
        return None, None
    values = problem.start | {name: value.median for name, value in problem.uncertain.items()}
    position = [
        0.5 if axis.prior else axis.position(np.clip(values[axis.name], axis.low, axis.high)) for axis in misfit.axes
    ]
    losses = misfit.forward.losses({name: np.array([value]) for name, value in values.items()}, 1)
    misfit.meter.spent += misfit.forward.seconds
    errors = misfit.likelihood.settle(losses).errors[0]
    return np.array(position), errors if np.isfinite(errors).all() else None


def _checked_losses(misfit: Misfit, links: Links, values: dict[str, np.ndarray]) -> tuple[np.ndarray, Counter[str]]:
    """One trial's losses and warnings. A path estimates its own error here, which it does not during a search."""
    notes: Counter[str] = Counter()
    on_path = links.values["model"] in MARCHED
    misfit.meter.spent += (CHECKED_TRIALS if on_path else 1) * misfit.forward.seconds * links.rows / misfit.rows
    return Forward(links, (FOR_STUDIES if on_path else FOR_FITS).target).losses(values, 1, notes)[0], notes


def _solve_once(problem: Problem, workers: Workers) -> tuple[list[float], Counter[str]]:
    """For a fit of gains alone. Rows that each have a path of their own share no work, so they go to many tasks."""
    links, own_paths = workers.misfit.forward.links, len(set(problem.paths.get("profile", []))) == problem.rows
    parts = np.array_split(np.arange(problem.rows), min(problem.rows, _MOST_TASKS) if own_paths else 1)
    losses, notes = zip(*workers.map(_checked_losses, [(links.take(rows), {}) for rows in parts]), strict=True)
    return np.concatenate(losses).tolist(), sum(notes, Counter())


def _judge(
    problem: Problem, workers: Workers, landscape: Landscape, best: Outcome, ensemble: Ensemble
) -> tuple[Uncertainty, Scatter, list[str]]:
    """What the data determine, the scatter on which that rests, and the warnings that go with it."""
    misfit, likelihood, errors = workers.misfit, workers.misfit.likelihood, best.errors[0]
    scatter, scanned = (
        measure_scatter(problem, likelihood, best, bool(problem.uncertain)),
        len(landscape.scan.positions),
    )
    contest = misfit.as_db(np.array([scatter.best_cost, cost_of_line(problem)])).tolist()
    supported = advice.is_supported(problem, *contest)
    veto = "far_range" if too_few_lines(problem, likelihood, errors, scanned) else None if supported else "unsupported"
    uncertainty = measure_uncertainty(workers, landscape, scatter, ensemble, veto)
    hinges = find_hinges(problem, workers, landscape, uncertainty)
    warnings = [
        *advice.parameter_warnings(problem, uncertainty),
        *advice.hinge_warnings(problem, hinges, _rms(errors)),
        *advice.scatter_warnings(scatter, uncertainty.rivals),
        *([] if supported else [advice.no_evidence(*contest)]),
        *advice.floor_warnings(problem, likelihood, errors),
        *advice.search_warnings(misfit, scanned, uncertainty.cut_short),
    ]
    return uncertainty, scatter, warnings


def _curves(likelihood: Likelihood, errors: dict[str, np.ndarray | None], band: Band) -> dict[str, np.ndarray]:
    """Predictions for each row, in the measured quantity, from their errors as losses."""
    sign = likelihood.sign
    curves = {name: sign * (likelihood.target + missed) for name, missed in errors.items() if missed is not None}
    curves["residual_db"] = sign * likelihood.target - curves["predicted_db"]
    return curves | {"mean_predicted_db": band.predicted_db, "low_db": band.low_db, "high_db": band.high_db}


def _assumed(problem: Problem, fitted: dict[str, float], forests: Forests) -> dict[str, dict[str, Any]]:
    sampled = {name: forests.values[name][forests.forest] for name in problem.uncertain}
    return {
        name: {"given": str(value), "value": fitted[name], "interval_95": _central(sampled[name])}
        for name, value in problem.uncertain.items()
    }


def _fit(problem: Problem, workers: Workers, folds: Folds | None) -> FitResult:
    if not problem.bounds:
        solved, notes = _solve_once(problem, workers)
        problem = replace(problem, solved=solved)
        workers = replace(workers.on(problem), plan=replace(workers.plan, limited=False))
    misfit, likelihood = workers.misfit, workers.misfit.likelihood
    start, start_errors = _start(problem, misfit)
    training = np.empty((0, problem.rows), bool) if folds is None else folds.training
    scouts, scan, fold_scans = take_scan(problem, workers, training)
    landscape = search(workers, scouts, scan, start)
    if landscape is None:
        raise _no_value(problem, misfit)
    if problem.bounds:
        notes = _checked_losses(misfit, misfit.forward.links, misfit.values(landscape.minima[:1]))[1]

    best = misfit.outcome(landscape.minima[:1])
    wary = measure_scatter(problem, likelihood, best)
    ensemble = draw_ensemble(workers, landscape, wary)
    uncertainty, scatter, warnings = _judge(problem, workers, landscape, best, ensemble)
    warnings += engine_notes(notes, problem.rows)
    misfit_db = misfit_map(problem, workers, scouts, landscape)
    test = folds and hold_out(problem, workers, folds, fold_scans, large=scouts.sample is not workers)
    chain: dict[str, np.ndarray] = {}
    if problem.options.mcmc_steps and misfit.axes and workers.bar:
        chain, short = sample(misfit, uncertainty.accepted, scatter.variance, problem.options.mcmc_steps, workers.bar)
        warnings += short

    forests, line = Forests.of(problem, misfit, ensemble, wary), log_distance_line(problem, likelihood)
    band = forests.mixture(misfit.forward.links, ensemble.losses, problem.groups, likelihood.weight).band(problem.sign)
    errors = {"predicted_db": best.errors[0], "start_predicted_db": start_errors}
    if test:
        errors |= {"held_out_db": test.errors["forest"], "held_out_regression_db": test.errors["regression"]}
    curves = _curves(likelihood, errors, band) | {"log_distance_db": line}
    fitted = {name: float(value) for name, value in misfit.values(landscape.minima[0]).items()}
    return FitResult(
        title=problem.title,
        points=problem.rows,
        rms_db=_rms(best.errors[0]),
        parameters=uncertainty.estimates,
        warnings=problem.warnings + warnings,
        minima=uncertainty.minima,
        correlation={
            name: dict(zip(problem.free, row, strict=True))
            for name, row in zip(problem.free, uncertainty.correlation.tolist(), strict=True)
        },
        start={
            "source": problem.start_label,
            "parameters": problem.start,
            "rms_db": None if start_errors is None else _rms(start_errors),
        },
        log_distance_rms_db=_rms(likelihood.measured - line),
        rows_left_out={reason: len(lines) for reason, lines in problem.data.left_out.items()},
        mcmc={name: {"median": float(np.median(v)), "interval_95": _central(v)} for name, v in chain.items()} or None,
        assumed=_assumed(problem, fitted, forests),
        held_out=test.summary() if test else None,
        trend=forests.trend.coefficients(problem.sign) if forests.trend else None,
        effective_samples=float(ensemble.effective),
        cost={
            "seconds": misfit.meter.spent,
            "limit_seconds": workers.plan.seconds if workers.plan.limited else None,
            "trial_seconds": misfit.forward.seconds,
        },
        forest={"layers": list(problem.layers)} | forest_of(problem, fitted),
        dataset=fit_dataset(problem, curves, misfit_db, chain),
        _problem=problem,
        _forests=forests,
    )


def prepare(problem: Problem) -> tuple[Workers, Folds | None]:
    """Plan a fit and say what it may cost, with no model run yet."""
    misfit = Misfit(problem, axes_for(problem))
    plan, folds = plan_for(problem, misfit.forward.seconds), choose_folds(problem)
    if plan.limited:
        work = f"try {misfit.trials_in(plan.seconds):,} forests at most" if misfit.axes else "solve the model once"
        statement = f"the fit will {work}, which takes about {duration(plan.seconds)} on one core."
        if misfit.axes:
            statement += " `effort` under [fit] scales that." + " MCMC comes on top." * bool(problem.options.mcmc_steps)
        if plan.seconds > _WORTH_A_WARNING_S:
            warn(statement)
        else:
            log.info("T%s", statement[1:])
    return Workers(misfit, plan), folds


def fit(problem: Problem, placement: Placement, progress: bool) -> FitResult:
    problem = replace(problem, rough=problem.rows >= _MANY_ROWS)
    planned, folds = prepare(problem)
    misfit, samples = planned.misfit, samples_taken(planned)
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))  # The matrices are tiny, and threads would only spin.
        client = None
        if placement.chosen or samples * misfit.forward.seconds > _CLUSTER_WORTH_S:
            from forestwave.cluster.connect import connect

            client = stack.enter_context(connect(placement, samples // misfit.batch if misfit.axes else _MOST_TASKS))
        bar = stack.enter_context(progress_bar("fit", 0, progress))
        return _fit(problem, Workers(misfit, planned.plan, bar, client), folds)
