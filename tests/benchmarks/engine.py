"""The engine on one core, beside empymod in the same run: python -m tests.benchmarks.engine"""

import time
import warnings
from functools import partial

import empymod
import numpy as np
from threadpoolctl import threadpool_limits

import forestwave as fw
from forestwave.study.compute.grid import Grid
from forestwave.study.study import make_study
from tests import oracle
from tests.benchmarks.common import (
    CUBE,
    POINTS,
    at_least,
    at_most,
    empymod_default,
    process_cost,
    sample_lines,
    seconds,
    show,
)
from tests.benchmarks.products import product_work
from tests.peer import ACCURATE, COMPONENT, basic_loss, empymod_arguments

ONE = {"preset": "four-layer", "frequency_mhz": 50, "distance_m": 1000, "tx_height_m": 3, "rx_height_m": 3}


def cube():
    default, count = empymod_default()
    theirs, exact, lateral = seconds(
        default, lambda: fw.compute(**CUBE), lambda: fw.compute(**CUBE, model="lateral"), rounds=9
    )
    show("empymod's default, 64 distances a call", f"{theirs / count * 1e6:.1f} µs/point")
    show("exact, benchmark cube", f"{exact / POINTS * 1e6:.3f} µs/point")
    at_least("  times faster than empymod's default", theirs / count / (exact / POINTS), 100)
    at_least("lateral, times faster than exact", exact / lateral, 20)
    script = (
        "from forestwave.cube import in_memory; from forestwave.study import study; "
        "in_memory.compute(study.read_study(Path('studies/sweep.toml')))"
    )
    script = "from pathlib import Path; " + script
    at_most("peak memory of the process, MB", process_cost("-c", script)[1], 1000)
    return exact


def products():
    """The complex matrix products alone: 36 pairs, 3 terms and 64 distances a medium, over the nodes that they need."""

    run, nodes = product_work(Grid.of(make_study(CUBE)))
    weights, kernel = np.ones((64, round(nodes)), complex), np.ones((round(nodes), 36), complex)
    own, blas, exact = seconds(run, lambda: [weights @ kernel for _ in range(3 * 384)], lambda: fw.compute(**CUBE))
    show("nodes that a distance needs, on average", f"{nodes:.0f}")
    show("  their products alone, as a share of the exact time", f"{own / exact:.0%}")
    show("  the same products by BLAS, as a share of the exact time", f"{blas / exact:.0%}")


def accuracy(exact):
    """On a sample out to 1.6 km, as far as empymod's accurate settings hold. The plain integration is the judge."""
    errors, spent = {"forestwave": [], "empymod, accurate": [], "empymod, default": []}, []
    lines = sample_lines(12, tx_height_m=[1, 3, 7, 15], rx_height_m=[2, 5, 9])
    for number, line in enumerate(lines):
        point = line.isel(distance_m=number * 38 // (len(lines) - 1))
        given = {name: point[name].item() for name in point.coords} | {"layers": ["canopy", "trunk"]}
        given["trunk_thickness_m"] = 10 / (1 + given["s_over_h"])
        given["canopy_thickness_m"] = 10 - given["trunk_thickness_m"]
        truth = oracle.basic_losses(given)[list(COMPONENT).index(given["polarization"])]
        call = empymod_arguments(point) | {"ab": COMPONENT[given["polarization"]]}
        errors["forestwave"].append(point.basic_loss_db.item() - truth)
        errors["empymod, default"].append(basic_loss(empymod.dipole(**call), given["frequency_mhz"]) - truth)
        began = time.perf_counter()
        errors["empymod, accurate"].append(
            basic_loss(empymod.dipole(**call, **ACCURATE), given["frequency_mhz"]) - truth
        )
        spent.append(time.perf_counter() - began)
    show("times faster than empymod's accurate settings, median of 12", f"{np.median(spent) / (exact / POINTS):,.0f}")
    for name, values in errors.items():
        show(
            f"  median and worst error there, dB: {name}",
            "{:.1g}, {:.1g}".format(*np.percentile(np.abs(values), [50, 100])),
        )


def shapes():
    single, count = empymod_default(distance_m=1000)
    default, points = empymod_default()
    media = {"frequency_mhz": np.geomspace(2, 250, 100), "canopy_permittivity": np.linspace(1.01, 1.5, 100)}
    call, line, one, many, distances, near, far = seconds(
        single,
        default,
        lambda: [fw.compute(**ONE) for _ in range(32)],
        lambda: fw.compute(**ONE | media),
        lambda: fw.compute(**ONE | {"distance_m": np.geomspace(100, 10_000, 100_000)}),
        lambda: fw.compute(**CUBE | {"distance_m": 100}),
        lambda: fw.compute(**CUBE | {"distance_m": 10_000}),
    )
    show("empymod's default, one point a call", f"{call / count * 1e6:.0f} µs")
    at_most("one point, over that", one / 32 / (call / count), 10)
    at_most("10,000 media, a point over that", many / 10_000 / (call / count), 10)
    at_least("100,000 distances, times faster than empymod's default", line / points / (distances / 100_000), 10)
    at_most("10 km over 100 m, on the cube's media and heights", far / near, 2)


def many_forests():
    rng = np.random.default_rng(0)
    shapes = {
        "10,000 canopies on a grid": {
            "canopy_permittivity": np.linspace(1.01, 1.5, 100),
            "canopy_conductivity_ms_per_m": np.geomspace(0.01, 1, 100),
        },
        "10,000 canopies in no order": {"canopy_permittivity": rng.uniform(1.01, 1.5, 10_000)},
        "10,000 frequencies": {"frequency_mhz": np.geomspace(2, 250, 10_000)},
    }
    studies = [CUBE, *(ONE | shape for shape in shapes.values())]
    unit, *spent = seconds(*(partial(fw.compute, **study) for study in studies), rounds=7)
    for name, time_taken in zip(shapes, spent, strict=True):
        at_most(f"{name}, in cubes", time_taken / unit, 0.2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fw.ForestwaveWarning)
    with threadpool_limits(1):
        time_of_cube = cube()
        products()
        shapes()
        many_forests()
        accuracy(time_of_cube)
