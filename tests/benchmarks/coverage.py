"""Does the search find the global minimum, and do the intervals hold? python -m tests.benchmarks.coverage [COUNT]"""

import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import forestwave as fw
from forestwave.fitting.model.misfit import Misfit
from forestwave.fitting.model.space import axes_for
from forestwave.fitting.problem import read_problem
from forestwave.fitting.search.descent import descend, refine
from tests.benchmarks.common import show
from tests.campaigns import BOUNDS, random_campaign


def trial(seed, rich):
    """Whether the fit is as good as the minimum next to the truth, and whether each interval covers the truth."""
    warnings.simplefilter("ignore", fw.ForestwaveWarning)
    with tempfile.TemporaryDirectory() as name:
        file, truth = random_campaign(Path(name), seed, rich)
        result, problem = fw.fit(file, progress=False), read_problem(file)
    misfit = Misfit(problem, axes_for(problem))
    start = np.array([[axis.position(truth[axis.name]) for axis in misfit.axes]])
    best_known = misfit.as_db(refine(misfit, descend(misfit, start)[0][0])[1])
    found = result.rms_db <= best_known * 1.001
    if not found:
        print(f"seed {seed}: {result.rms_db:.3f} dB, against {best_known:.3f} dB at {truth}")
    intervals = {name: estimate.interval_95 for name, estimate in result.parameters.items()}
    return [found, *(intervals[name][0] <= truth[name] <= intervals[name][1] for name in BOUNDS)]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    for kind in ("rich", "poor"):
        with ProcessPoolExecutor() as pool:
            found, *covered = 100 * np.mean(list(pool.map(trial, range(count), [kind == "rich"] * count)), axis=0)
        show(f"{count} {kind} campaigns: global minimum found", f"{found:.1f}%", "≥ 98", found >= 98)
        for name, share in zip(BOUNDS, covered, strict=True):
            show(f"  intervals that cover the truth: {name}", f"{share:.1f}%", "90 to 99", 90 <= share <= 99)
