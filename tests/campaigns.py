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


def random_campaign(folder, seed):
    """48 rows: two or three frequencies to 250 MHz, both polarizations, 150 m to 1.6 km, and 0.5 to 3 dB of noise."""
    rng = np.random.default_rng(seed)
    truth = {"canopy_permittivity": rng.uniform(1.01, 1.5), "canopy_conductivity_ms_per_m": 0.01 * 50 ** rng.random()}
    frequencies = np.sort(rng.choice([25, 50, 100, 150, 250], rng.integers(2, 4), replace=False))
    table = computed_table(
        rng.uniform(0.5, 3),
        seed,
        frequency_mhz=frequencies,
        polarization=["vertical", "horizontal"],
        tx_height_m=4,
        rx_height_m=[2, 9],
        distance_m=np.geomspace(rng.uniform(150, 300), 1600, 12 // len(frequencies)).round(),
        **truth,
    )
    return write_fit(folder, table, tx_height_m=4), truth
