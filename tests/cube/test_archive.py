import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import forestwave as fw
from forestwave.cube import archive
from forestwave.files import bundled
from tests.processes import contents

pytestmark = pytest.mark.filterwarnings("ignore:.*NaN for radio_loss_db")

FORMAT_1 = Path(__file__).parents[1] / "data/format-1"


def assert_same(one, other):
    one, other = fw.open(one), fw.open(other)
    other.attrs.pop("forestwave_progress", None)
    xr.testing.assert_identical(one, other)


def test_round_trips_lose_nothing(store, cli):
    for source, target in [(store, "a.nc"), ("a.nc", "b.zarr"), ("b.zarr", "c.zarr.zip"), ("c.zarr.zip", "d.nc")]:
        assert cli("export", source, target).code == 0
        assert cli("verify", target).code == 0
        assert_same(store, target)
    assert contents(Path("b.zarr")) == contents(store)


def test_netcdf_opens_in_plain_tools(store, cli):
    cli("export", store, "a.nc")
    with xr.open_dataset("a.nc") as plain:
        np.testing.assert_array_equal(plain.e_field_real + 1j * plain.e_field_imag, fw.open(store).e_field)
        assert plain.basic_loss_db.encoding["zlib"]
        assert plain.sel(polarization="horizontal", s_over_h=np.inf).frequency_mhz == 30
    if shutil.which("ncdump"):
        assert ":forestwave_format = 1 ;" in subprocess.check_output(["ncdump", "a.nc"], text=True)


@pytest.mark.parametrize("in_order", [True, False])
def test_csv_holds_every_number(store, cli, monkeypatch, in_order):
    monkeypatch.setattr(archive, "_CSV_IN_ORDER_BYTES", 10**6 * in_order)
    cli("export", store, "a.csv")
    cube = fw.open(store)
    table = (
        pd.read_csv(
            "a.csv", converters=dict.fromkeys(["radio_loss_db", "e_field_phi_imag"], lambda cell: float(cell or "nan"))
        )
        .set_index(list(cube.basic_loss_db.dims))
        .to_xarray()
    )
    table = table.sel({name: cube[name].values for name in table.dims})
    np.testing.assert_array_equal(table.radio_loss_db, cube.radio_loss_db)
    np.testing.assert_array_equal(table.e_field_phi_imag, cube.e_field.sel(component="phi").imag)
    assert (table.frequency_mhz == 30).all()


def test_text_stays_text_in_a_spreadsheet(store, cli, client):
    shutil.copy(bundled("configs") / "forests/thailand.toml", "=SUM(1,2).toml")
    study = store.with_name("study.toml")
    study.write_text(study.read_text(encoding="utf-8").replace('"thailand"', '"=SUM(1,2).toml"'), encoding="utf-8")
    fw.run(study, "new.zarr", client, progress=False)
    cli("export", "new.zarr", "a.csv")
    assert set(pd.read_csv("a.csv").preset) == {"four-layer", "'=SUM(1,2).toml"}


def test_an_old_file_survives_a_refusal_and_a_failure(store, cli, monkeypatch):
    Path("a.nc").write_text("old")
    assert cli("export", store, "a.nc").code == 2
    monkeypatch.setattr("forestwave.cube.reading.Cube.read_region", lambda *given: Path("/").read_bytes())
    assert cli("export", store, "a.nc", "--overwrite").code == 1
    assert Path("a.nc").read_text() == "old"
    assert {path.name for path in Path().iterdir()} == {"a.nc", "cube.zarr", "study.toml"}


def test_an_incomplete_cube_is_exported_only_when_asked_and_stays_incomplete(store, cli, client):
    before = contents(store)
    (store / "basic_loss_db/c/0/1/0/0/0").write_bytes(b"")
    refused = cli("export", store, "a.nc")
    assert (refused.code, "--allow-incomplete" in refused.err, Path("a.nc").exists()) == (1, True, False)
    for source, target in [(store, "a.nc"), (store, "a.csv"), ("a.nc", "b.zarr")]:
        assert cli("export", source, target, "--allow-incomplete").code == 0
    with pytest.warns(fw.ForestwaveWarning, match="1 of 6 chunks"):
        assert fw.open("a.nc").basic_loss_db.isnull().sum() == pd.read_csv("a.csv").basic_loss_db.isna().sum() == 8
    fw.run("b.zarr", "b.zarr", client, progress=False)
    assert contents(Path("b.zarr")) == before


def test_a_study_is_run_again_from_its_archive_alone(store, cli, client):
    cli("export", store, "a.nc")
    store.with_name("study.toml").unlink()
    fw.run("a.nc", "again.zarr", client, progress=False)
    assert contents(Path("again.zarr")) == contents(store)


def test_a_part_saved_by_xarray_opens_but_cannot_be_verified(store, cli):
    part = fw.open(store)[["basic_loss_db"]].sel(preset="thailand")
    part.to_netcdf("part.nc")
    xr.testing.assert_equal(fw.open("part.nc"), part)
    assert (cli("plot", "part.nc", "-o", "part.png").code, cli("verify", "part.nc").code) == (0, 1)


def test_a_newer_format_is_refused(store, cli):
    described = json.loads((store / "zarr.json").read_text())
    described["attributes"]["forestwave_format"] = 3
    (store / "zarr.json").write_text(json.dumps(described))
    for command in (["info", store], ["export", store, "a.nc"], ["run", "study.toml", "-o", store]):
        outcome = cli(*command)
        assert (outcome.code, "Upgrade forestwave" in outcome.err) == (2, True)


@pytest.mark.parametrize("name", ["cube.zarr", "cube.nc"])
def test_format_1_still_opens(name, cli, client):
    """These files are never to be written again: every later version must read them as they are."""
    cube = fw.open(FORMAT_1 / name)
    assert cube.attrs["forestwave_format"] == 1
    assert cube.s_over_h.values.tolist() == [1, np.inf]
    assert cube.polarization.values.tolist() == ["vertical", "horizontal"]
    assert cli("verify", FORMAT_1 / name).code == 0
    xr.testing.assert_allclose(fw.run(FORMAT_1 / name, "again.zarr", client, progress=False), cube, rtol=1e-6, atol=0)
