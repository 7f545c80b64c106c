"""Whole fits, intervals included, on one core: python -m tests.benchmarks.fit"""

import tempfile
import warnings
from pathlib import Path

import forestwave as fw
from forestwave.files import bundled
from tests.benchmarks.common import at_most, empymod_default, process_cost, seconds, show
from tests.campaigns import MARBURG, SHARED

if __name__ == "__main__":
    warnings.simplefilter("ignore", fw.ForestwaveWarning)
    example, (default, points) = bundled("studies") / "jansky-bailey.toml", empymod_default(256)
    with tempfile.TemporaryDirectory() as name:
        files = [example]
        if SHARED.exists():
            files.append(Path(name, "marburg.toml"))
            files[1].write_text(MARBURG)
        theirs, *fits = seconds(default, *(lambda file=file: fw.fit(file, progress=False) for file in files), rounds=3)
        show("the Jansky–Bailey fit", f"{fits[0]:.1f} s")
        at_most("  in points of empymod's default", fits[0] / (theirs / points), 150_000)
        if fits[1:]:
            at_most("the Marburg fit, over that", fits[1] / fits[0], 3)
        costs = [process_cost("-m", "forestwave", "fit", file, "-o", Path(name, "out")) for file in files]
        at_most(
            "the Jansky–Bailey command, with start-up and report, in points", costs[0][0] / (theirs / points), 150_000
        )
        at_most("peak memory, MB", max(memory for _, memory in costs), 1000)
