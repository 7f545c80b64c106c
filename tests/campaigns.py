"""Fit files for tests and benchmarks: computed campaigns with a known truth, and a real one."""

from pathlib import Path

import numpy as np
import pandas as pd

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
DRAMCO = f"""
[parameters]
preset = "thailand"
frequency_mhz = 869.525
polarization = "vertical"
tx_height_m = 1.5
rx_height_m = 1.5
[data]
file = '{SHARED}/dramco-869mhz/packets.csv'
transmitter = {{ latitude_deg = 51.1638853, longitude_deg = 3.5785536 }}
[free]
{FREE}link_gain_db = {{}}
"""

#: A small campaign at low frequencies, which has few fringes and so is quick to fit.
TRUTH = {"canopy_permittivity": 1.2, "canopy_conductivity_ms_per_m": 0.08}
QUICK = {
    "frequency_mhz": [10, 25],
    "polarization": ["vertical", "horizontal"],
    "distance_m": np.geomspace(60, 900, 8).round(),
}
HEIGHTS = {"tx_height_m": 4, "rx_height_m": 7}
CONDUCTIVITY = "canopy_conductivity_ms_per_m"


def fit_frame(table, free=tuple(BOUNDS), options=None, gain=None, **parameters):
    """Fit a DataFrame, with the rest of the canopy at the truth. Nothing is held out unless `options` say so."""
    ranges = {name: dict(zip(("min", "max"), BOUNDS[name], strict=True)) for name in free}
    known = {name: value for name, value in (TRUTH | HEIGHTS).items() if name not in (*free, *table)}
    content = {
        "parameters": {"preset": "thailand"} | known | parameters,
        "free": ranges | ({} if gain is None else {"link_gain_db": gain}),
        "fit": {"hold_out": "none"} if options is None else options,
    }
    return fw.fit(content, data=table, progress=False)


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


def random_campaign(seed, rich=True, tx_height_m=4):
    """A truth drawn across the bounds, a table that sees it with 0.5 to 3 dB of noise, and a later one like it.

    A rich campaign has 48 rows: two or three frequencies, both polarizations and two heights, out to 1.6 km. A poor one
    has 25 distances at one of each, so that many minima compete. The later table has 100 other distances.
    """
    rng = np.random.default_rng(seed)
    truth = {"canopy_permittivity": rng.uniform(1.01, 1.5), "canopy_conductivity_ms_per_m": 0.01 * 50 ** rng.random()}
    frequencies = np.sort(rng.choice([25, 50, 100, 150, 250], rng.integers(2, 4), replace=False))
    noise, distances = rng.uniform(0.5, 3), np.geomspace(rng.uniform(150, 300), 1600, 12 // len(frequencies))
    link = {"frequency_mhz": frequencies, "polarization": ["vertical", "horizontal"], "rx_height_m": [2, 9]}
    if not rich:
        link, distances = {name: values[-1:] for name, values in link.items()}, np.geomspace(50, 1000, 25)
    link |= truth | {"tx_height_m": tx_height_m}
    others = np.exp(rng.uniform(*np.log(distances[[0, -1]]), 100))
    later = computed_table(noise, seed + 10_000, **link, distance_m=others)
    return truth, computed_table(noise, seed, **link, distance_m=distances.round()), later


def share_in_band(result, table):
    band, measured = result.predict(rows=table), table[result.dataset.attrs["measured"]].to_numpy()
    return float(((band.low_db <= measured) & (measured <= band.high_db)).mean())


def floored_campaign(seed, kind):
    """400 powers with 5 dB of scatter, and the floor that 40% of them lie under. `kind` says what becomes of those."""
    link = {"frequency_mhz": [25], "polarization": ["vertical", "horizontal"]}
    table = computed_table(5, seed, **link, distance_m=np.geomspace(400, 1500, 200), **HEIGHTS, **TRUTH)
    table["received_power_db"] = -table.pop("basic_loss_db")
    floor = round(table.received_power_db.quantile(0.4))
    if kind == "clipped":
        table["received_power_db"] = table.received_power_db.clip(lower=floor)
    return table[table.received_power_db >= floor] if kind == "missing" else table, floor


def fit_floored(table, options, free=(CONDUCTIVITY,)):
    """The conductivity at a known gain, or else the gain alone."""
    return fit_frame(table, free, {"hold_out": "none"} | options, None if free else {}, link_gain_db=0)


SHAPES = ("channels", "walks", "walks by position", "packets", "stations", "independent")
_ORIGIN = (50.0, 8.0)


def _shadowing(places, length_m, rng):
    """Of unit variance, fading exponentially with the distance between places, which are complex metres."""
    correlation = np.exp(-np.abs(places[:, None] - places) / length_m)
    return np.linalg.cholesky(correlation + 1e-9 * np.eye(len(places))) @ rng.normal(size=len(places))


def _degrees(places, end=""):
    latitude, east = _ORIGIN[0] + places.imag / 111_229, places.real / 71_696
    return {f"{end}latitude_deg": latitude, f"{end}longitude_deg": _ORIGIN[1] + east}


def shaped_campaign(seed, shape):
    """A true conductivity, and a table at 50 MHz as people log them. Rows share 4 dB of error, and have 2 dB alone."""
    rng = np.random.default_rng([seed, SHAPES.index(shape)])
    if shape == "channels":  # 25 places, on 8 channels 10 kHz apart
        rows = {
            "distance_m": rng.uniform(50, 800, 25).repeat(8),
            "frequency_mhz": np.tile(50 + 0.01 * np.arange(8), 25),
        }
        shared = rng.normal(size=25).repeat(8)
    elif shape.startswith("walks"):  # 8 radial walks, with a row every 20 m
        distance, bearing = np.tile(np.arange(60, 660, 20.0), 8), np.arange(0, 360, 45.0).repeat(30)
        places = 1j * distance * np.exp(-1j * np.radians(bearing))
        rows = {"distance_m": distance} | ({"bearing_deg": bearing} if shape == "walks" else _degrees(places))
        shared = _shadowing(places, 100, rng)
    elif shape == "packets":  # 40 at each of 12 spots, with the GPS wandering by metres
        places = (rng.uniform(60, 700, 12) * np.exp(2j * np.pi * rng.random(12))).repeat(40) + rng.normal(
            0, 2, (480, 2)
        ) @ [1, 1j]
        rows, shared = {"distance_m": np.abs(places)} | _degrees(places), rng.normal(size=12).repeat(40)
    elif shape == "stations":  # 4 of them hear one walk. Half of the variance is the tag's, and half each station's.
        walk = np.cumsum(15 * np.exp(1j * np.cumsum(rng.normal(0, 0.4, 70))))
        stations, places = 400 * 1j ** np.arange(4).repeat(70), np.tile(walk - walk.mean(), 4)
        rows = {"distance_m": np.abs(places - stations) + 20} | _degrees(places) | _degrees(stations, "tx_")
        own = np.concatenate([_shadowing(walk, 50, rng) for _ in range(4)])
        shared = (np.tile(_shadowing(walk, 50, rng), 4) + own) / np.sqrt(2)
    else:
        rows, shared = {"distance_m": rng.uniform(50, 800, 200)}, rng.normal(size=200)
    table, truth = pd.DataFrame({"frequency_mhz": 50.0} | rows), 0.03 * 8 ** rng.random()
    link = TRUTH | HEIGHTS | {CONDUCTIVITY: truth, "preset": "thailand", "rows": table[["distance_m", "frequency_mhz"]]}
    noise = 4 * shared + 2 * rng.normal(size=len(table))
    return truth, table.assign(polarization="vertical", basic_loss_db=fw.compute(**link).basic_loss_db.values + noise)
