"""How many trial forests each stage of a fit may take. It is worked out once, and the clock is never read."""

import math
from typing import NamedTuple

from forestwave.errors import InputError
from forestwave.fitting.problem import Problem

SAMPLES = 256
_USUAL_TRIALS, _MOST_SCANNED = 16_000, 60_000  # at effort 1
_LEAST_TRIALS = 100  # for each axis, and one more
_LONG_S, _LONGEST_S = 120.0, 3600.0  # A slow model gets fewer trials, and a hopeless one is refused.
_LARGE_TRIAL_S, _LARGE_S = 0.003, 20.0  # A large table is scanned in full on a few rows, and the rest is limited.
_UNLIMITED = 10**9


class Plan(NamedTuple):
    scan: int
    descent: int
    hops: int
    samples: int
    intervals: int
    map: int
    held_out: int
    probes: int  # These three are always of the true model, even where an interpolant serves the others.
    finish: int
    forests: int  # distinct ones among the samples, each of which costs every prediction a trial
    effort: float

    @property
    def trials(self) -> int:
        """At most: those of the stages that are limited, and a tenth more for the single trials between stages."""
        return int(1.1 * sum(count for count in self[:-2] if count < _UNLIMITED))

    def for_fold(self, trials: int) -> "Plan":
        samples = int(0.55 * trials)
        forests = max(min(self.forests, samples // 4), 1)
        return self._replace(descent=int(0.3 * trials), hops=int(0.15 * trials), samples=samples, forests=forests)


def duration(seconds: float) -> str:
    if seconds < 99.5:
        return f"{seconds:.2g} s"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:,.1f} hours"


def plan_for(problem: Problem, trial_s: float) -> Plan:
    """For a model that takes about `trial_s` for each trial."""
    effort, axes = problem.options.effort, len(problem.bounds)
    least = _LEAST_TRIALS * (axes + 1) if axes else 3
    if least * trial_s > _LONGEST_S * max(effort, 1):
        raise InputError(
            f"{problem.source}: one trial forest takes about {duration(trial_s)}, and a search needs {least} of them, "
            f"or {duration(least * trial_s)} on one core. Free fewer parameters, or use fewer frequencies, heights or "
            f"far rows. To go ahead, set effort = {math.ceil(least * trial_s / _LONGEST_S)} under [fit]."
        )
    large = not problem.limited and trial_s > _LARGE_TRIAL_S
    total = max(effort * min(_USUAL_TRIALS, (_LARGE_S if large else _LONG_S) / trial_s), least)
    shares = (0.2, 0.14, 0.18, 0.09, 0.16, 0.06, 0.3, 0.02)  # No fit spends them all.
    counts = dict(zip(Plan._fields, (int(share * total) for share in shares), strict=False))
    finish, forests = min(20 * (axes + 1), max(int(0.02 * total), 3 * (axes + 1))), min(counts["samples"] // 3, SAMPLES)
    plan = Plan(**counts, finish=finish, forests=max(forests, 1), effort=effort)
    if problem.limited:
        return plan
    if large:
        return plan._replace(scan=int(effort * _MOST_SCANNED), descent=int(0.5 * total))
    plan = plan._replace(descent=_UNLIMITED, hops=_UNLIMITED, intervals=_UNLIMITED)
    return plan._replace(scan=int(effort * _MOST_SCANNED), probes=int(0.15 * total), map=int(0.15 * total))


def with_interpolant(problem: Problem, plan: Plan) -> Plan:
    """The plan once trials cost next to nothing."""
    quick = plan_for(problem, 1e-9)._replace(probes=plan.probes, finish=plan.finish)
    scan = int(plan.effort * _MOST_SCANNED)
    return quick._replace(scan=scan, map=scan // 5, forests=max(plan.forests, SAMPLES // 8))
