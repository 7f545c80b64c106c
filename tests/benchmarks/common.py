"""The benchmark cube, and timing that holds up on a machine whose speed drifts."""

import statistics
import subprocess
import sys
import time

import empymod
import numpy as np

import forestwave as fw
from tests.peer import COMPONENT, empymod_arguments

HEIGHTS = [1, 2, 3, 5, 7, 9, 10, 15]
CUBE = {
    "preset": "four-layer",
    "frequency_mhz": np.geomspace(2, 250, 24),
    "distance_m": np.geomspace(100, 10_000, 64),
    "s_over_h": np.geomspace(0.1, 20, 16),
    "tx_height_m": HEIGHTS,
    "rx_height_m": HEIGHTS,
    "polarization": ["vertical", "horizontal"],
}
POINTS = 3_145_728


def seconds(*functions, rounds=5):
    """The median time of each function, after a warm-up. They take turns, so that drift touches all alike."""
    times = []
    for _ in range(rounds + 1):
        times.append([])
        for function in functions:
            began = time.perf_counter()
            function()
            times[-1].append(time.perf_counter() - began)
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def sample_lines(count, **changes):
    """Lines along the distance, drawn from the benchmark cube."""
    cube, rng = fw.compute(**CUBE | changes), np.random.default_rng(0)
    return [
        cube.isel({name: rng.integers(n) for name, n in cube.sizes.items() if name != "distance_m"})
        for _ in range(count)
    ]


def empymod_default(count=32, **changes):
    """A function that runs empymod's default transform on sample lines, and the points that it computes."""
    lines = sample_lines(count, **changes)
    calls = [empymod_arguments(line) | {"ab": COMPONENT[line.polarization.item()]} for line in lines]
    return (lambda: [empymod.dipole(**call) for call in calls]), count * lines[0].distance_m.size


def process_cost(*arguments):
    """Seconds that a Python process takes, and the peak memory in MB of the largest process in its tree."""
    # A small parent in between, since a child starts with the peak of the process that forked it.
    script = (
        "import resource, subprocess, sys, time; began = time.perf_counter(); "
        "subprocess.run(sys.argv[1:], capture_output=True, check=True); "
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    spent, peak = subprocess.check_output([sys.executable, "-c", script, sys.executable, *map(str, arguments)]).split()
    return float(spent), int(peak) / (1e6 if sys.platform == "darwin" else 1e3)


def show(what, value, target="", met=None):
    print(
        f"{what:66} {value:>16}  {target:12} {'' if met is None else 'met' if met else 'MISSED'}".rstrip(), flush=True
    )


def at_least(what, ratio, target):
    show(what, f"{ratio:,.{2 if ratio < 10 else 0}f}", f"≥ {target}", ratio >= target)


def at_most(what, ratio, target):
    show(what, f"{ratio:,.{3 if ratio < 10 else 0}f}", f"≤ {target}", ratio <= target)
