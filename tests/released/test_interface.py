"""All that release cb71598 offered, used as a program written against it would. These tests pass on that release too.

Add to this file, but never edit it to follow a change: a failure here means that someone's program breaks.
"""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import forestwave as fw

pytestmark = pytest.mark.filterwarnings("ignore::forestwave.ForestwaveWarning")  # A new warning breaks no program.

FILES = Path(__file__).with_name("files")
RECORDED = json.loads((FILES / "recorded.json").read_text())  # what the release computed

LINK = {"frequency_mhz": 25, "distance_m": 500, "tx_height_m": 3, "rx_height_m": 5}
PRESETS = ["amazon", "four-layer", "thailand", "tropical-average", "tropical-dense"]
QUANTITIES = "basic_loss_db radio_loss_db error_db e_field h_field optimal_tilt_deg half_space_tilt_deg"
BUNDLED = "above-the-forest anisotropic-trunks height-gain sweep three-models jansky-bailey synthetic laptop pbs slurm"
CUBE_ATTRIBUTES = """Conventions title source history date_created forestwave_format forestwave_study
    forestwave_parameters forestwave_quantities forestwave_plot forestwave_version forestwave_versions
    forestwave_conventions"""
RESULT_KEYS = """title points rms_db parameters warnings minima correlation start log_distance_rms_db rows_left_out
    mcmc"""
FIT_VARIABLES = """distance_m received_power_db predicted_db residual_db start_predicted_db log_distance_db line series
    group misfit_db mcmc_canopy_conductivity_ms_per_m"""
CONDUCTIVITY = "canopy_conductivity_ms_per_m"

CALLS = {
    **{preset: {"preset": preset} for preset in PRESETS},
    "models": {"preset": "thailand", "model": ("exact", "lateral", "rays")},
    "polarizations": {
        "preset": "thailand",
        "polarization": ["vertical", "horizontal", "inclined", "optimal"],
        "tilt_deg": 40,
        "azimuth_deg": np.array([10, 60]),
    },
    "shape": {"preset": ["thailand", "four-layer"], "forest_height_m": 15, "s_over_h": [0, 2, "inf"]},
    "thicknesses": {
        "preset": "thailand",
        "canopy_thickness_m": 8,
        "trunk_thickness_m": {"from": 0, "to": 4, "count": 2},
    },
    "bare": {"layers": [], "ground_permittivity": 15, "ground_conductivity_ms_per_m": 5, "tx_height_m": [-1, 50]},
    "file": {"preset": str(FILES / "forest.toml"), "tx_height_m": [1, 20], "rx_height_m": "tx_height_m"},
}


def missing(names, found):
    return [name for name in names.split() if name not in found]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(FILES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(cli):
    def call(line, code=0):
        outcome = cli(*line.split())
        assert outcome.code == code, outcome.err
        return outcome.out

    return call


def test_names():
    assert issubclass(fw.InputError, ValueError)
    assert issubclass(fw.RunError, RuntimeError)
    assert issubclass(fw.ForestwaveWarning, UserWarning)
    assert not missing("ForestwaveWarning InputError RunError __version__ compute fit open run", fw.__all__)
    with pytest.raises(fw.InputError):
        fw.compute(**LINK, preset="none")
    with pytest.warns(fw.ForestwaveWarning):
        fw.compute(**LINK | {"frequency_mhz": 1}, preset="amazon", quantities="error_db")


@pytest.mark.parametrize("name", CALLS)
def test_compute(name):
    loss = fw.compute(**LINK | CALLS[name]).basic_loss_db
    assert list(loss.dims) == RECORDED[name]["dims"]
    np.testing.assert_allclose(loss, RECORDED[name]["values"], atol=0.002, rtol=0)


def test_quantities_coordinates_and_attributes():
    cube = fw.compute(**LINK, preset="thailand", polarization="inclined", tilt_deg=40, quantities=QUANTITIES.split())
    assert cube.component.values.tolist() == ["rho", "phi", "z"]
    assert not missing(CUBE_ATTRIBUTES, cube.attrs)
    assert {name: cube[name].item() for name in RECORDED["coordinates"]} == RECORDED["coordinates"]
    assert {name: cube[name].attrs["units"] for name in cube} == RECORDED["units"]
    assert cube.error_db < 0.01
    for name, parts in RECORDED["quantities"].items():
        np.testing.assert_allclose(cube[name], np.dot([1, 1j], parts), rtol=1e-4, atol=1e-12)


def test_run_and_open(client):
    first = fw.run("study.toml", "a.zarr", client).load()
    assert first.basic_loss_db.dims == (
        "frequency_mhz",
        "crown_permittivity",
        "distance_m",
        "tx_height_m",
        "polarization",
    )
    again = fw.run(study=Path("a.zarr"), store=Path("b.zarr"), client=client, overwrite=True, progress=False)
    xr.testing.assert_equal(again, first)
    # The store is finished, so the options are read and no cluster starts.
    for where in ({"workers": 1}, {"cluster": "laptop"}, {"cluster": "profile.toml", "workers": 2}):
        xr.testing.assert_equal(fw.run("study.toml", "a.zarr", **where), first)
    assert fw.open(cube="a.zarr").e_field.chunks
    xr.testing.assert_equal(xr.open_zarr("a.zarr", consolidated=False), first)


def test_commands_on_cubes(command, client):
    assert "points" in command("run study.toml --dry-run --workers 2 --cluster profile.toml")
    command(f"run study.toml --output c.zarr --overwrite --scheduler {client.scheduler.address}")
    command("run study.toml -o c.zarr --cluster laptop")
    assert "Every key of a study" in command("info c.zarr")
    for name in ("c.nc", "c.zarr.zip", "d.zarr"):
        command(f"export c.zarr {name} --allow-incomplete --overwrite")
        command(f"verify {name}")
        xr.testing.assert_equal(fw.open(name), fw.open("c.zarr"))
    with xr.open_dataset("c.nc") as plain:
        assert not missing("basic_loss_db e_field_real e_field_imag", plain)
        assert plain.basic_loss_db.sel(polarization="inclined").size == 48
    command("export c.zarr c.csv")
    assert not missing("frequency_mhz rx_height_m basic_loss_db e_field_rho_real tilt_deg", pd.read_csv("c.csv"))
    command("export c.zarr c.csv", code=2)
    next(Path("c.zarr/_forestwave/done/0").iterdir()).unlink()
    command("verify c.zarr", code=1)

    one = "--sel crown_permittivity=1.1 --sel tx_height_m=2"
    command("plot c.nc -o a.png")
    command(f"plot c.nc --output a.svg --kind map --x distance_m --y frequency_mhz --quantity e_field {one}")
    command(
        f"plot c.nc -o a.pdf --hue polarization --style frequency_mhz --col tx_height_m --row crown_permittivity {one}"
    )
    Path("round.toml").write_text(
        '[parameters]\npreset = "amazon"\nfrequency_mhz = 6\ndistance_m = 99\ntx_height_m = 1\nrx_height_m = 1\n'
        'azimuth_deg = [0, 90, 180]\n[plot]\nx = "azimuth_deg"'
    )
    fw.run("round.toml", "round.zarr", client, progress=False)
    command("plot round.zarr -o round.png --kind polar")
    Path("map.toml").write_text(Path("study.toml").read_text().replace("row =", "y ="))
    command("run map.toml --dry-run")
    assert all(Path(name).stat().st_size for name in ("a.png", "a.svg", "a.pdf", "round.png"))


def test_the_library(command):
    assert fw.__version__ in command("--version")
    assert not missing("init run fit plot info verify export parameters", command("--help"))
    assert not missing(f"{QUANTITIES} link_gain_db {' '.join(LINK)}", command("parameters"))
    names = BUNDLED.split() + [f"fig-7-{number:02}" for number in range(1, 13)]
    assert not missing(" ".join(names), command("init").split())
    for name in names:
        command(f"init {name}")
        assert Path(f"{name}.toml").exists()


def test_fit(client, command):
    result = fw.fit("fit.toml", "out", client, data="power.csv", progress=False)
    written = json.loads(Path("out/result.json").read_text())
    assert not missing(f"{RESULT_KEYS} forestwave_fit_format forestwave_version", written)
    assert not missing(f"{RESULT_KEYS} forest dataset to_dict", dir(result))
    assert written["forestwave_fit_format"] == result.to_dict()["forestwave_fit_format"] == 1
    assert (result.title, result.points, sum(result.rows_left_out.values())) == ("Every key of a fit", 16, 1)
    assert result.parameters.keys() == RECORDED["fit"]["parameters"].keys()
    for name, then in RECORDED["fit"]["parameters"].items():
        now = result.parameters[name]
        assert then.keys() <= written["parameters"][name].keys()
        low, high = now.interval_95
        assert low < then["value"] < high
        assert now.value == pytest.approx(then["value"], abs=0.05 * then["stderr"])
        assert (now.stderr > 0, now.determined, now.at_bound) == (True, True, False)
    for name in ("rms_db", "log_distance_rms_db"):
        assert getattr(result, name) == pytest.approx(RECORDED["fit"][name], abs=0.005)
    assert not missing("source parameters rms_db", result.start)
    assert not missing("median interval_95", result.mcmc[CONDUCTIVITY])
    assert result.correlation[CONDUCTIVITY][CONDUCTIVITY] == pytest.approx(1)
    assert not missing(FIT_VARIABLES, result.dataset.variables)
    with xr.open_dataset("out/fit.nc") as stored:
        np.testing.assert_array_equal(stored.residual_db, result.dataset.residual_db)
        assert stored.residual_db.dims == ("row",)
    assert "Every key of a fit" in Path("out/report.html").read_text(encoding="utf-8")
    assert CONDUCTIVITY in tomllib.loads(Path("out/forest.toml").read_text(encoding="utf-8"))["parameters"]
    assert (
        fw.compute(**result.forest, **LINK).basic_loss_db == fw.compute(preset="out/forest.toml", **LINK).basic_loss_db
    )


def test_a_fit_of_positions_in_a_workbook(client, command):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("June")
    for row in [("Lat", "Lon", "Path loss (dB)"), *RECORDED["drive"]["rows"]]:
        sheet.append(row)
    book.save("drive.xlsx")
    result = fw.fit(file=Path("drive.toml"), output=None, client=None, workers=None, cluster=None)
    assert result.parameters[CONDUCTIVITY].value == pytest.approx(RECORDED["drive"]["value"], rel=1e-3)
    assert result.minima == []
    table = command("fit drive.toml --dry-run --data drive.xlsx --workers 1 --cluster laptop").splitlines()
    assert len(table) == 1 + result.points
    command(f"fit drive.toml --output out --overwrite --scheduler {client.scheduler.address}")
    assert json.loads(Path("out/result.json").read_text())["rms_db"] == pytest.approx(result.rms_db)


def test_other_minima_keep_their_keys():
    Path("fringes.toml").write_text(
        '[parameters]\npreset = "thailand"\nfrequency_mhz = 50\ntx_height_m = 4\nrx_height_m = 4\n'
        "[free]\ncanopy_permittivity = { min = 1.02, max = 1.4 }"
    )
    Path("two.csv").write_text("distance_m,basic_loss_db,uncertainty_db\n150,85,10\n200,90,10\n250,95,10\n")
    minima = fw.fit("fringes.toml", data=Path("two.csv"), progress=False).minima
    assert minima
    assert not missing("parameters rms_db rejected", minima[0])
