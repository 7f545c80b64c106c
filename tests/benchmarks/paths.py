"""The path model's speed, in units of the benchmark cube's time: python -m tests.benchmarks.paths"""

import warnings
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator
from threadpoolctl import threadpool_limits

import forestwave as fw
from tests.benchmarks.common import CUBE, at_most, process_cost, seconds, show
from tests.paths import HOLM, holm_study, reference_paths

LINK = {
    "preset": "four-layer",
    "frequency_mhz": 150,
    "tx_height_m": 10,
    "rx_height_m": [2, 20],
    "distance_m": np.linspace(20, 5000, 250),
}


def hills(length=5000):
    """90 m of relief, with a new slope and a new forest every 30 m."""
    rng, distance = np.random.default_rng(0), np.arange(0, length + 30, 30)
    ground = sum(np.sin(2 * np.pi * distance / span + rng.uniform(0, 6)) * span for span in (2900, 1100, 430, 170))
    heights = rng.uniform(15, 30, len(distance))
    profile = {"distance_m": distance, "elevation_m": ground * 90 / np.ptp(ground), "forest_height_m": heights}
    return LINK | {"profile": profile, "distance_m": np.linspace(20, length, 250)}


def pywaveprop_edge(study, edge, distances, heights):
    """The loss [distance, height] past a forest's edge by PyWaveProp's split-step Padé solver, with its widest beam."""
    from rwp.antennas import GaussAntenna
    from rwp.environment import CustomMaterial, Impediment, Terrain, Troposphere
    from rwp.sspade import HelmholtzPropagatorComputationalParams, TroposphericRadioWaveSSPadePropagator

    def material(name):
        return CustomMaterial(study[f"{name}_permittivity"], study[f"{name}_conductivity_ms_per_m"] / 1000)

    air, top = Troposphere(flat=True), study["forest_height_m"]
    air.terrain = Terrain(ground_material=material("ground"))
    trunks, canopy, k = material("trunk"), material("canopy"), 2 * np.pi * study["frequency_mhz"] / 299.792458
    air.vegetation = [Impediment(left_m=0, right_m=edge, height_m=top, material=canopy)]

    def forest(x, z, hertz):
        layers = [trunks.complex_permittivity(hertz) - 1, canopy.complex_permittivity(hertz) - 1]
        return np.select([z < top / (1 + study["s_over_h"]), z <= top], layers, 0j) * (x <= edge)

    air.n2m1_profile = forest
    antenna = GaussAntenna(
        freq_hz=study["frequency_mhz"] * 1e6, height=study["tx_height_m"], beam_width=80, elevation_angle=0, polarz="H"
    )
    options = HelmholtzPropagatorComputationalParams(
        max_height_m=3 * top,
        max_propagation_angle=45,
        dx_wl=2,
        dz_wl=0.05,
        exp_pade_order=(7, 8),
        x_output_filter=1,
        z_output_filter=1,
    )
    found = TroposphericRadioWaveSSPadePropagator(
        antenna=antenna, env=air, max_range_m=1.02 * distances.max(), comp_params=options
    ).calculate()
    size = RegularGridInterpolator((found.x_grid, found.z_grid), abs(found.field))((distances, heights))
    return -20 * np.log10(size / np.sqrt(2 * np.pi * distances / k) * np.pi / k**2)


def against_pywaveprop():
    """On the reference edges with a horizontal dipole. PyWaveProp leaves out the forest's effect on the other mode."""
    for case in reference_paths():
        study, points = case["parameters"], pd.DataFrame(case["points"])
        if (case["group"], study["polarization"]) != ("edge", "horizontal"):
            continue
        places = points.distance_m.values, points.rx_height_m.values
        ours = partial(fw.compute, **study, rows=points[["distance_m", "rx_height_m"]])
        theirs = partial(pywaveprop_edge, study, study["profile"]["distance_m"][1], *places)
        our_time, their_time = seconds(ours, theirs, rounds=1)
        show(f"an edge at {study['frequency_mhz']:g} MHz: times faster than PyWaveProp", f"{their_time / our_time:.0f}")
        errors = (abs(loss - points.basic_loss_db).max() for loss in (ours().basic_loss_db.values, theirs()))
        show("  worst error in dB, ours and theirs", "{:.2f} and {:.2f}".format(*errors))


def main():
    warnings.simplefilter("ignore", fw.ForestwaveWarning)
    studies = {
        "hills": hills(),
        "horizontal": hills() | {"polarization": "horizontal"},
        "clearings": LINK | {"clearing_start_m": 500, "clearing_width_m": np.linspace(10, 1000, 100)},
        "longer": hills(50_000),
    }
    unit, *spent = seconds(*(lambda study=study: fw.compute(**study) for study in (CUBE, *studies.values())), rounds=3)
    spent = dict(zip(studies, spent, strict=True))
    show("the benchmark cube, seconds", f"{unit:.2f}")
    at_most("5 km of forested hills at 150 MHz, in cubes", spent["hills"] / unit, 2)
    at_most("  horizontal", spent["horizontal"] / unit, 2)
    show("  ten times the length, times the cost", f"{spent['longer'] / spent['hills']:.1f}")
    at_most("100 widths of a clearing, in cubes", spent["clearings"] / unit, 5)
    if HOLM.exists():
        holm = seconds(lambda: fw.compute(**holm_study()[0]), rounds=1)[0]
        at_most("the Holm path, 10.6 km at 1600 MHz, in cubes", holm / unit, 200)
        script = "import forestwave as fw, tests.paths as p; fw.compute(**p.holm_study()[0])"
        at_most("  peak memory of the process, MB", process_cost("-c", script)[1], 1000)
    if find_spec("rwp"):
        against_pywaveprop()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
