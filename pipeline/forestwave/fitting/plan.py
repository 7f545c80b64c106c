"""How much work a fit may do, and how that is shared between its stages.

Work is counted in estimated seconds of one core. The clock is never read, so the machine's speed changes no result.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from forestwave.errors import InputError
from forestwave.fitting.problem import Problem

#: In the order in which they run. What one stage leaves is open to those after it.
_OF_FIT = {
    "scan": 0.25,
    "descent": 0.13,
    "hops": 0.06,
    "samples": 0.07,
    "intervals": 0.06,
    "probes": 0.02,
    "map": 0.06,
    "held out": 0.35,
}
_OF_FOLD = {"descent": 0.3, "hops": 0.15, "samples": 0.45, "prediction": 0.1}
_SEARCH = ("scan", "descent", "hops", "intervals")

# At effort 1, a fit has _USUAL_S. A dear model gets up to _LONG_S, to reach _FAIR_TRIALS.
_USUAL_S, _LONG_S, _FAIR_TRIALS = 14.0, 120.0, 16_000
_LEAST_TRIALS = 100  # for each axis, and one more
_LONGEST_S = 3600.0
#: What one trial on a path costs with an estimate of its error.
CHECKED_TRIALS = 3


@dataclass(frozen=True)
class Plan:
    """A plan that is not `limited` searches as finely as the fringes ask, and rations only the other stages."""

    seconds: float
    shares: Mapping[str, float]
    limited: bool
    effort: float

    def share(self, stage: str) -> float:
        return self.shares[stage] * self.seconds

    def allows(self, stage: str, spent: float) -> float:
        """The seconds for a stage, given those spent so far."""
        if not self.limited:
            return math.inf if stage in _SEARCH else self.share(stage)
        stages = list(self.shares)
        return max(self.seconds * sum(self.shares[name] for name in stages[: stages.index(stage) + 1]) - spent, 0.0)

    def for_fold(self, seconds: float) -> "Plan":
        return Plan(seconds, _OF_FOLD, True, self.effort)


def duration(seconds: float) -> str:
    if seconds < 99.5:
        return f"{seconds:.2g} s"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:,.1f} hours"


def plan_for(problem: Problem, trial_s: float) -> Plan:
    effort = problem.options.effort
    if not problem.limited:
        return Plan(effort * _USUAL_S, _OF_FIT, False, effort)
    trials = _LEAST_TRIALS * (len(problem.bounds) + 1) if problem.bounds else CHECKED_TRIALS
    if trials * trial_s > _LONGEST_S * max(effort, 1):
        raise InputError(
            f"{problem.source}: one trial forest takes about {duration(trial_s)}, and a search needs {trials} of them, "
            f"or {duration(trials * trial_s)} on one core. Free fewer parameters, or use fewer frequencies, heights or "
            f"far rows. To go ahead, set effort = {math.ceil(trials * trial_s / _LONGEST_S)} under [fit]."
        )
    seconds = effort * min(max(_USUAL_S, _FAIR_TRIALS * trial_s), _LONG_S) if problem.bounds else 0
    return Plan(max(seconds, trials * trial_s), _OF_FIT, True, effort)
