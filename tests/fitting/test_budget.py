"""Fits share the budget and the antennas of studies, and their gains reach predictions and studies."""

import shutil

import numpy as np
import pandas as pd
import pytest

import forestwave as fw
from forestwave.files import bundled

LINK = {"frequency_mhz": 50, "tx_height_m": 2, "rx_height_m": 4, "polarization": "vertical"}
FOREST = LINK | {"preset": "four-layer"}
DISTANCES = np.geomspace(100, 2000, 12)
NOISE = 0.05 * np.random.default_rng(0).normal(size=12)
GAIN = {"link_gain_db": {}}


def fit(data, given, free, output=None):
    return fw.fit({"parameters": given, "free": free, "fit": {"hold_out": "none"}}, output, data=data, progress=False)


@pytest.mark.parametrize(
    ("quantity", "column"),
    [("received_power_dbm", "received_power_db"), ("field_strength_dbuv_per_m", "field_strength_dbuv_per_m")],
)
def test_a_fitted_gain_reaches_predictions_and_studies(tmp_path, quantity, column):
    radios = {"tx_power_dbm": 30, "tx_gain_dbi": 2, "rx_gain_dbi": 5, "ground_proximity": "included"}
    truth = fw.compute(**FOREST, **radios, link_gain_db=-7, distance_m=DISTANCES, quantities=quantity)[quantity].values
    result = fit({"distance_m": DISTANCES, column: truth + NOISE}, FOREST | radios, GAIN, tmp_path)
    assert result.parameters["link_gain_db"].value == pytest.approx(-7, abs=0.03)
    assert result.predict(distance_m=DISTANCES, tx_power_dbm=36).predicted_db.values == pytest.approx(
        truth + 6, abs=0.1
    )
    for source in ({"preset": tmp_path / "forest.toml"}, {"samples": tmp_path / "samples.csv"}):
        levels = fw.compute(**LINK, **source, distance_m=DISTANCES, quantities=quantity)[quantity].values
        assert np.median(levels.reshape(12, -1), axis=1) == pytest.approx(truth, abs=0.1)


def test_a_gain_that_holds_the_power_is_not_counted_twice_in_silence(tmp_path):
    loss = fw.compute(**FOREST, distance_m=DISTANCES).basic_loss_db.values
    result = fit({"distance_m": DISTANCES, "received_power_db": 33 - loss + NOISE}, FOREST, GAIN, tmp_path)
    with pytest.warns(fw.ForestwaveWarning, match="already holds the power"):
        result.predict(distance_m=500, tx_power_dbm=30)
    for source in ({"preset": tmp_path / "forest.toml"}, {"samples": tmp_path / "samples.csv"}):
        with pytest.warns(fw.ForestwaveWarning, match="already holds the power"):
            fw.compute(**LINK, **source, distance_m=500, tx_power_dbm=30)
    # Another fit takes the forest from that file, but not the gain.
    free = {"canopy_conductivity_ms_per_m": {"min": 0.05, "max": 0.3}}
    again = fit(
        {"distance_m": DISTANCES, "basic_loss_db": loss + NOISE}, LINK | {"preset": tmp_path / "forest.toml"}, free
    )
    assert again.parameters["canopy_conductivity_ms_per_m"].value == pytest.approx(0.12, rel=0.02)


def test_a_study_is_told_to_choose_among_the_gains_of_stations(tmp_path):
    loss = fw.compute(**FOREST, distance_m=DISTANCES).basic_loss_db.values
    data = {"distance_m": DISTANCES, "station": ["a", "b"] * 6, "received_power_db": [10, 20] * 6 - loss + NOISE}
    fit(data, FOREST, {"link_gain_db": {"per": "station"}}, tmp_path)
    study = LINK | {"samples": tmp_path / "samples.csv", "distance_m": 100, "quantities": "received_power_dbm"}
    with pytest.warns(fw.ForestwaveWarning, match=r"link_gain_db\[a\]"):
        fw.compute(**study)
    chosen = fw.compute(**study, link_gain_db="link_gain_db[b]").received_power_dbm
    assert chosen.median() == pytest.approx(20 - loss[0], abs=0.1)
    assert "link_gain_db" not in fw.compute(**LINK, preset=tmp_path / "forest.toml", distance_m=100).coords


def test_a_wires_length_is_fitted():
    given = FOREST | {"tx_height_m": 5, "tx_antenna": "wire"}
    loss = fw.compute(**given, distance_m=DISTANCES, tx_length_m=6.5).basic_loss_db.values
    result = fit({"distance_m": DISTANCES, "basic_loss_db": loss + NOISE}, given, {"tx_length_m": {"min": 4, "max": 7}})
    assert result.parameters["tx_length_m"].value == pytest.approx(6.5, abs=0.05)


def test_antennas_and_power_come_from_columns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(bundled("studies") / "yagi.csv", tmp_path)
    given = FOREST | {"tx_height_m": 5}
    rows = pd.DataFrame({"distance_m": DISTANCES, "rx_antenna": ["small-loop"] * 10 + ["yagi.csv"] * 2})
    rows["tx_power_dbm"] = [20, 30] * 6
    power = fw.compute(**given, rows=rows, link_gain_db=4, quantities="received_power_dbm").received_power_dbm
    data = rows.assign(received_power_db=power.values + NOISE)
    result = fit(data, given, GAIN, "out")
    assert result.parameters["link_gain_db"].value == pytest.approx(4, abs=0.03)
    assert result.predict(rows=rows).predicted_db.values == pytest.approx(power.values, abs=0.1)
    with pytest.raises(fw.InputError, match=r"line 1.*Did you mean 'small-loop'"):
        fit(data.replace("small-loop", "smal-loop"), given, GAIN)


def test_a_fit_keeps_a_table_of_currents(tmp_path):
    given = FOREST | {"tx_antenna": pd.read_csv(bundled("studies") / "yagi.csv")}
    loss = fw.compute(**given, distance_m=DISTANCES).basic_loss_db.values
    result = fit({"distance_m": DISTANCES, "basic_loss_db": loss + NOISE - 2}, given, GAIN, tmp_path)
    assert result.predict(distance_m=DISTANCES).predicted_db.values == pytest.approx(loss - 2, abs=0.1)
