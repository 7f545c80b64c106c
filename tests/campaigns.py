"""Fit files for tests and benchmarks: computed campaigns with a known truth, and a real one."""

from pathlib import Path

import numpy as np

import forestwave as fw

BOUNDS = {"canopy_permittivity": (1.01, 1.5), "canopy_conductivity_ms_per_m": (0.01, 0.5)}
FREE = "".join(f"{name} = {{ min = {low}, max = {high} }}\n" for name, (low, high) in BOUNDS.items())

SHARED = Path(__file__).resolve().parents[2] / "shared" / "measurements"
MARBURG = f"""
[parameters]
preset = "thailand"
forest_height_m = 25
s_over_h = 1
frequency_mhz = 150
polarization = "vertical"
tx_height_m = 1.5
rx_height_m = 9
[data]
file = '{SHARED}/marburg-150mhz/points.csv'
[free]
{FREE}link_gain_db = {{ per = "station" }}
"""


def computed_table(noise_db, seed=0, quantity="basic_loss_db", **given):
    """The losses of preset `thailand`, with Gaussian noise, as a DataFrame with a column for each swept parameter."""
    cube = fw.compute(preset="thailand", quantities=quantity, **given)
    table = cube[quantity].reset_coords(drop=True).to_dataframe().reset_index()
    table[quantity] += np.random.default_rng(seed).normal(0, noise_db, len(table))
    return table


def write_fit(folder, table, free=FREE, more="", **parameters):
    table.to_csv(folder / "loss.csv", index=False)
    lines = "".join(f"{name} = {value!r}\n" for name, value in ({"preset": "thailand"} | parameters).items())
    (folder / "fit.toml").write_text(f'[parameters]\n{lines}[data]\nfile = "loss.csv"\n[free]\n{free}\n{more}')
    return folder / "fit.toml"


def random_campaign(folder, seed, rich=True):
    """A truth drawn across the bounds, seen with 0.5 to 3 dB of noise.

    A rich campaign has 48 rows: two or three frequencies, both polarizations and two heights, out to 1.6 km. A poor one
    has 25 distances at one of each, so that many minima compete.
    """
    rng = np.random.default_rng(seed)
    truth = {"canopy_permittivity": rng.uniform(1.01, 1.5), "canopy_conductivity_ms_per_m": 0.01 * 50 ** rng.random()}
    frequencies = np.sort(rng.choice([25, 50, 100, 150, 250], rng.integers(2, 4), replace=False))
    noise, distances = rng.uniform(0.5, 3), np.geomspace(rng.uniform(150, 300), 1600, 12 // len(frequencies))
    link = {"frequency_mhz": frequencies, "polarization": ["vertical", "horizontal"], "rx_height_m": [2, 9]}
    if not rich:
        link, distances = {name: values[-1:] for name, values in link.items()}, np.geomspace(50, 1000, 25)
    table = computed_table(noise, seed, **link, tx_height_m=4, distance_m=distances.round(), **truth)
    return write_fit(folder, table, tx_height_m=4), truth
