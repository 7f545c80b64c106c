"""Whole fits on one core, with intervals, samples and the held-out test: python -m tests.benchmarks.fit"""

import tempfile
import tomllib
import warnings
from functools import partial
from pathlib import Path

import forestwave as fw
from forestwave.files import bundled
from forestwave.fitting import fitter
from tests.benchmarks.common import CUBE, at_most, process_cost, seconds, show
from tests.campaigns import DRAMCO, MARBURG, SHARED

DEMO = bundled("studies") / "jansky-bailey.toml"


def demo(options=(), **changes):
    content = tomllib.loads(DEMO.read_text(encoding="utf-8"))
    content["parameters"] |= changes
    return content | {"data": {"file": DEMO.with_suffix(".csv")}, "fit": dict(options)}


def show_scores(what, result):
    scores = result.held_out["rms_db"] | {"forest alone": result.held_out["forest_alone_rms_db"]}
    show(f"{what}, held out by {result.held_out['by']}: in the band", f"{result.held_out['coverage_95']:.0%}")
    for name, rms in scores.items():
        show(f"  {name}", f"{rms:.2f} dB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fw.ForestwaveWarning)
    fitter._CLUSTER_WORTH_S = float("inf")
    fits = {
        "the demo": demo(),
        "the demo, untested": demo({"hold_out": "none"}),
        "the demo, with ragged treetops": demo(forest_height_sd_m=1.8),
    }
    if SHARED.exists():
        fits |= {"Marburg, 4,500 rows": tomllib.loads(MARBURG), "869 MHz, 2,383 rows": tomllib.loads(DRAMCO)}
    results = {}

    def run(name):
        results[name] = fw.fit(fits[name], progress=False)

    cube, *times = seconds(partial(fw.compute, **CUBE), *(partial(run, name) for name in fits), rounds=1)
    at_most("the demo, in benchmark cubes", times[0] / cube, 60)
    at_most("  over the same fit with no held-out test", times[0] / times[1], 2)
    for name, spent in list(zip(fits, times, strict=True))[2:]:
        show(f"{name}, in benchmark cubes", f"{spent / cube:.0f}")
    for name, result in results.items():
        if result.held_out:
            show_scores(name, result)
    at_most(
        "the demo with ragged treetops, held out, dB",
        results["the demo, with ragged treetops"].held_out["rms_db"]["forest"],
        4,
    )
    with tempfile.TemporaryDirectory() as folder:
        at_most(
            "peak memory of the command, MB", process_cost("-m", "forestwave", "fit", DEMO, "-o", Path(folder))[1], 1000
        )
