"""The budget, the range, `forestwave link`, presets side by side, and antennas as parameters."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import forestwave as fw
from forestwave.files import bundled
from forestwave.physics import engine
from forestwave.study.presets import bundled_presets

LINK = {"preset": "four-layer", "frequency_mhz": 150, "tx_height_m": 2, "rx_height_m": 3}
AIR = {"layers": [], "ground_permittivity": 1, "ground_conductivity_ms_per_m": 0, "tx_height_m": 50, "rx_height_m": 50}
BUDGET = {"tx_power_dbm": 37, "tx_gain_dbi": 3, "rx_gain_dbi": 2, "link_gain_db": -1.5, "sensitivity_dbm": -116}
LEVELS = ["received_power_dbm", "margin_db", "field_strength_dbuv_per_m"]
FAR = {"from": 10, "to": 8000, "count": 200, "spacing": "log"}
YAGI = bundled("studies") / "yagi.csv"


def test_friis():
    cube = fw.compute(**AIR, **BUDGET, frequency_mhz=150, distance_m=1000, quantities=LEVELS)
    watts = 10**0.7 * 10**0.3 * 10**0.2 * 10**-0.15 * (299.792458 / 150 / (4 * np.pi * 1000)) ** 2
    assert cube.received_power_dbm == pytest.approx(10 * np.log10(watts) + 30, abs=1e-3)
    assert cube.margin_db == pytest.approx(10 * np.log10(watts) + 146, abs=1e-3)


def test_a_kilowatt_of_eirp_gives_104_77_at_a_kilometre():
    eirp = {"tx_power_dbm": 54, "tx_gain_dbi": 6, "rx_gain_dbi": [0, 9]}
    cube = fw.compute(**AIR, **eirp, frequency_mhz=[30, 200], distance_m=1000, quantities=LEVELS[2])
    assert cube[LEVELS[2]].values == pytest.approx(104.77, abs=0.005)


@pytest.mark.parametrize("more", [{}, {"window_m": 20}, {"tx_gain_dbi": {"min": 0, "max": 3}}])
def test_the_budget_costs_no_integral(monkeypatch, more):
    solved, original = [], engine.green_function

    def counted(model, media, tx, rx, distances, *rest):
        solved.append(len(media) * tx.shape[-1] * len(distances))
        return original(model, media, tx, rx, distances, *rest)

    monkeypatch.setattr(engine, "green_function", counted)
    loss = fw.compute(**LINK, distance_m=FAR, window_m=more.get("window_m", 0)).basic_loss_db
    alone, solved[:] = sum(solved), []
    cube = fw.compute(**LINK, **BUDGET | more | {"tx_power_dbm": np.arange(12.0)}, distance_m=FAR, quantities=LEVELS)
    assert sum(solved) == alone
    assert abs(cube.margin_db - (cube.tx_power_dbm + cube.tx_gain_dbi + 116.5 - loss)).max() < 1e-9


def test_ground_proximity_is_the_radio_loss_less_the_directivities():
    low = LINK | {"frequency_mhz": 6, "distance_m": 500, "polarization": ["vertical", "horizontal"]}
    cube = fw.compute(**low, ground_proximity="included", quantities=["received_power_dbm", "radio_loss_db"])
    assert cube.received_power_dbm.values == pytest.approx(-cube.radio_loss_db.values - 20 * np.log10(1.5))
    with pytest.warns(fw.ForestwaveWarning, match="2 of 4 points .* ground_proximity"):
        fw.compute(**low | {"frequency_mhz": [6, 250]}, quantities="received_power_dbm")
    with pytest.warns(fw.ForestwaveWarning, match="NaN in the budget"):
        fw.compute(**low | {"tx_height_m": 0}, ground_proximity="included", quantities="received_power_dbm")


def test_a_margin_needs_a_sensitivity():
    with pytest.raises(fw.InputError, match="needs sensitivity_dbm"):
        fw.compute(**LINK, distance_m=100, quantities="margin_db")


@pytest.mark.parametrize("quantity", ["margin_db", "received_power_dbm", "basic_loss_db"])
def test_the_margin_is_zero_at_the_range(quantity):
    cube = fw.compute(**LINK, **BUDGET | {"tx_power_dbm": [10, 20]}, distance_m=FAR, quantities=quantity)
    ranges = fw.reach(cube.isel(distance_m=slice(None, None, -1)))
    assert (ranges.name, ranges.dims) == ("range_m", ("tx_power_dbm",))
    rows = {"tx_power_dbm": [10, 20], "distance_m": ranges.values}
    budget = {name: value for name, value in BUDGET.items() if name not in rows}
    assert fw.compute(**LINK, **budget, rows=rows, quantities="margin_db").margin_db.values == pytest.approx(
        0, abs=0.01
    )


def test_a_range_outside_the_sweep_is_said():
    margins = [[9, 3, -3, 5], [4, 3, 2, 0], [-1, 2, -3, -4], [5, np.nan, 1, -1], [5, 1, -np.inf, np.nan]]
    margin = xr.DataArray(margins, {"distance_m": [1, 10, 1000, 2000]}, ("case", "distance_m"), "margin_db")
    with pytest.warns(fw.ForestwaveWarning) as said:
        np.testing.assert_allclose(fw.reach(margin), [100, np.inf, np.nan, np.nan, 10])
    assert [re.search("1 of 5 links.*?(beyond|before|undefined)", str(one.message))[1] for one in said] == [
        "beyond",
        "before",
        "undefined",
    ]
    with pytest.raises(fw.InputError, match="distance_m as a dimension"):
        fw.reach(margin.isel(distance_m=0))
    with pytest.raises(fw.InputError, match="no margin"):
        fw.reach(fw.compute(**LINK, distance_m=FAR))
    with pytest.raises(fw.InputError, match="no margin"):
        fw.reach(fw.compute(**LINK, **BUDGET, distance_m=FAR).drop_vars("tx_power_dbm"))


@pytest.mark.parametrize(
    ("quantity", "level"), [("margin_db", 0), ("received_power_dbm", -116), ("basic_loss_db", 156.5)]
)
def test_plots_draw_the_threshold(quantity, level):
    figure = fw.plot(fw.compute(**LINK, **BUDGET, distance_m=FAR, quantities=quantity))
    assert [level, level] in [list(line.get_ydata()) for line in figure.axes[0].lines]


@pytest.mark.parametrize("power", ["tx_power_w=5", "tx_power=5000mW", "tx_power_dbm=5W", "tx_power_dbm=36.99"])
def test_the_command_gives_the_budget_and_the_range(cli, power):
    outcome = cli(
        "link", *(f"{name}={value}" for name, value in LINK.items()), power, "sensitivity_dbm=−116", "distance_km=1"
    )
    lines = {label: float(number) for label, number in re.findall(r"^(\w.*?)  +([-+.\d]+)", outcome.out, re.M)}
    cube = fw.compute(**LINK, tx_power_dbm=36.99, sensitivity_dbm=-116, distance_m=[1000, 1000 * lines["Range"]])
    assert (outcome.code, outcome.err, lines["Transmitter power"]) == (0, "", 37)
    assert cube.basic_loss_db.values == pytest.approx([lines["Basic loss at 1 km"], 152.99], abs=0.06)
    assert lines["Margin"] == pytest.approx(152.99 - cube.basic_loss_db[0].item(), abs=0.06)


def test_the_command_shows_every_forest_when_none_is_named_and_passes_on_warnings(cli):
    outcome = cli("link", "frequency_mhz=7", "tx_power_w=1", "sensitivity_dbm=-70", "forest_height_m=25")
    assert all(re.search(rf"^{name} +[\d.]+ k?m", outcome.out, re.M) for name in bundled_presets())
    assert "ground_proximity" in outcome.err


@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("tx_power=5", "no unit"),
        ("tx_power=5", "tx_power_w, in watts"),
        ("sensitivity=0.35µV", "sensitivity_dbm=-116.1"),
        ("model=path,exact", "not one word"),
        ("tx_power_w=0", "above 0"),
        ("tx_power_w=1,2", "not one number"),
        ("tx_height_m=3MHz", "no unit"),
        ("5W", "NAME=VALUE"),
        ("distance_km=3", "given twice"),
        ("polarisation=vertical", "Did you mean 'polarization'"),
    ],
)
def test_the_command_refuses(cli, argument, cause):
    outcome = cli("link", "frequency_mhz=150", "distance_m=100", argument)
    assert (outcome.code, cause in outcome.err) == (2, True), outcome.err


@pytest.mark.parametrize("shape", [{}, {"forest_height_m": 25}, {"canopy_conductivity_ms_per_m": 0.2}])
def test_presets_with_different_layers_are_each_their_own_forest(tmp_path, shape):
    (tmp_path / "crown.toml").write_text(
        '[parameters]\nlayers = ["crown", "canopy"]\ncrown_thickness_m = 2\ncanopy_thickness_m = 6\n'
        "crown_permittivity = 1.2\ncrown_vertical_permittivity = 1.3\ncrown_conductivity_ms_per_m = 0.2\n"
        "canopy_permittivity = 1.05\ncanopy_conductivity_ms_per_m = 0.05\n"
        "ground_permittivity = 9\nground_conductivity_ms_per_m = 3\n"
    )
    link = LINK | shape | {"tx_height_m": [0, 2], "distance_m": 200}
    for names in (list(bundled_presets()), ["thailand", str(tmp_path / "crown.toml"), "amazon"]):
        apart = [fw.compute(**link | {"preset": name}).basic_loss_db.values for name in names]
        assert fw.compute(**link | {"preset": names}).basic_loss_db.values == pytest.approx(np.array(apart), abs=1e-3)


def test_antennas_sweep_and_come_from_columns(tmp_path):
    shutil.copy(YAGI, tmp_path)
    (tmp_path / "links.csv").write_text(
        "tx_antenna,rx_polarization,azimuth_deg\nyagi.csv,best,20\nyagi,best,20\nwire,radial,0\nshort-dipole,radial,0\n"
    )
    rows = fw.compute(**LINK, distance_m=[300, 900], rows=tmp_path / "links.csv").basic_loss_db
    ways = {
        "tx_antenna": ["yagi", "wire", "short-dipole"],
        "rx_polarization": ["best", "radial"],
        "azimuth_deg": [20, 0],
    }
    swept = fw.compute(**LINK, **ways, distance_m=[300, 900]).basic_loss_db.values
    assert rows.values == pytest.approx(swept[[0, 0, 1, 2], [0, 0, 1, 1], [0, 0, 1, 1]], abs=0.02)


@pytest.mark.parametrize("archive", ["cube.nc", "cube.zarr.zip"])
def test_a_cube_runs_again_without_its_antennas_file(cli, client, archive):
    shutil.copy(YAGI, "mine.csv")
    study = {"parameters": LINK | {"tx_antenna": ["wire", "mine.csv"], "distance_m": 500, "azimuth_deg": [0, 180]}}
    first = fw.run(study, "cube.zarr", client, progress=False).basic_loss_db.values
    assert cli("export", "cube.zarr", archive).code == 0
    Path("mine.csv").write_text(YAGI.read_text().replace("0.400,", "0.5,"))
    with pytest.raises(fw.InputError, match="tx_antenna"):
        fw.run(study, "cube.zarr", client, progress=False)
    Path("mine.csv").unlink()
    assert np.array_equal(fw.run(archive, "again.zarr", client, progress=False).basic_loss_db, first)


def test_a_polar_margin_is_closed_and_has_its_threshold():
    turning = {"tx_antenna": "yagi", "azimuth_deg": np.arange(0, 360, 15), "distance_m": 900}
    figure = fw.plot(fw.compute(**LINK, **BUDGET, **turning, quantities="margin_db"), kind="polar")
    ring, level = figure.axes[0].lines
    assert (ring.get_xdata()[-1], ring.get_ydata()[-1]) == (2 * np.pi, ring.get_ydata()[0])
    assert list(level.get_ydata()) == [0, 0]
