"""The path model against outside values, as docs/validation.md reports: python -m tests.benchmarks.world"""

import warnings

import numpy as np
import pandas as pd

import forestwave as fw
from tests.benchmarks.common import show
from tests.boundary import conductor_loss, rough_ground
from tests.paths import HOLM, METAL, SHARED, ground_wave_errors, holm_study, reference_paths

KINDS = {
    "level ground": ("edge", "entry", "clearing", "patchy", "shore"),
    "slopes to 15%": ("hill", "valley", "rolling"),
    "slopes of 20 to 30%": ("steep",),
}


def spread(errors, *percentiles):
    return ", ".join(f"{value:.2f}" for value in np.percentile(np.abs(errors), percentiles))


def full_wave_paths():
    for kind, groups in KINDS.items():
        errors = []
        for case in (case for case in reference_paths() if case["group"] in groups):
            points = pd.DataFrame(case["points"])
            cube = fw.compute(**case["parameters"] | {"model": ["path", "exact"]}, rows=points.iloc[:, :2])
            errors.append(cube.basic_loss_db.transpose("model", "row").values - points.basic_loss_db.values)
        for model, found in zip(("path", "exact"), np.hstack(errors), strict=True):
            show(f"{kind}, {len(found)} points, {model}: median and worst, dB", spread(found, 50, 100))


def rough_hills():
    distances, heights = np.linspace(130, 740, 20), np.array([3.0, 20.0])
    for slope in (0.1, 0.2, 0.3, 0.45):
        errors = []
        for seed, polarization in enumerate(["vertical", "horizontal"] * 2):
            distance, elevation = rough_ground(seed, slope)
            link = METAL | {"frequency_mhz": 100, "tx_height_m": 10, "polarization": polarization}
            profile = {"distance_m": distance, "elevation_m": elevation + 500}
            ours = fw.compute(**link, rx_height_m=heights, distance_m=distances, profile=profile).basic_loss_db
            places = np.tile(distances, 2), np.repeat(heights, len(distances))
            truth = conductor_loss(distance, elevation, 2 * np.pi / 2.99792458, 10, *places, polarization)
            errors += list(ours.values.ravel() - truth)
        show(f"metal hills, rms slope {slope:.0%}: median, nine in ten, worst, dB", spread(errors, 50, 90, 100))


def holm():
    study, measured = holm_study()
    rows, table = measured[["distance_m", "rx_height_m"]], pd.read_csv(study.pop("profile"))
    link = {name: value for name, value in study.items() if name not in rows}
    for name, changes in {
        "terrain": {"profile": table, "model": "terrain"},
        "path": {"profile": table},
        "path, without the terrain": {"profile": table.drop(columns="elevation_m")},
        "path, without the trees": {"profile": table.assign(forest_height_m=0)},
        "the flat, endless forest": {},
    }.items():
        errors = fw.compute(**link | changes, rows=rows).basic_loss_db.values - measured.basic_loss_db
        show(f"Holm, {name}: rms and mean, dB", f"{np.sqrt(np.mean(errors**2)):.1f}, {errors.mean():+.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fw.ForestwaveWarning)
    full_wave_paths()
    rough_hills()
    if (SHARED / "reference").exists():
        show("NTIA's ground waves: median and worst, dB", spread(ground_wave_errors(), 50, 100))
    if HOLM.exists():
        holm()
