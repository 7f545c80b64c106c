"""Every remedy works as printed, and values that cannot be right are warned of."""

import re

import pytest

import forestwave as fw
from tests.tables import forms

DISTANCES = [25, 50, 100, 200, 300, 450]
POWERS = [-61, -72, -80, -88, -95, -101]
RIGHT = {"distance_m": [25, 50], "received_power_db": [-61, -72]}


def said(table, *arguments, **given):
    with pytest.raises(fw.InputError) as error:
        table(*arguments, **given)
    return str(error.value)


def test_a_column_with_no_unit_is_shown_with_its_range_in_every_unit(table):
    content, named = "dist,Level\n0.5,-61\n2,-72\n", 'columns = { received_power_db = "Level" }'
    message = said(table, content, named)
    assert "0.5 to 2" in message
    *lines, ignore = forms.remedies(message)
    metres = {"m": 1, "km": 1000, "cm": 0.01, "mm": 0.001, "mi": 1609.344, "ft": 0.3048, "yd": 0.9144}
    for line, (unit, factor) in zip(lines, metres.items(), strict=True):
        assert f"if in {unit}," in line
        assert table(content, line).columns["distance_m"] == pytest.approx([0.5 * factor, 2 * factor])
    assert table(content, f"{named}\n{ignore}", distance_m=9).columns == {"received_power_db": [-61, -72]}


@pytest.mark.parametrize(
    ("content", "entry", "tables"),
    [
        ("distance_m,RSSI,RSSI\n25,-61,-1\n50,-72,-2\n", "", [RIGHT, RIGHT | {"received_power_db": [-1, -2]}]),
        ("distance_m,Range (km),RSSI\n25,1,-61\n50,2,-72\n", "", [RIGHT, RIGHT | {"distance_m": [1000, 2000]}]),
        (
            "distance_m,RSSI,distance_m,RSSI\n25,-61,9,-1\n50,-72,,\n",
            "",
            [RIGHT, {"distance_m": [9], "received_power_db": [-1]}],
        ),
        ('distance_m,"the ""A"" one"\n25,-61\n50,-72\n', "", [RIGHT]),
        ("distance_m,rssi\n25,-61\n50,-72\n\nrssi,distance_m\n-1,9\n", "", [RIGHT]),
        (
            forms.xlsx([["distance_m", "rssi"], [25, -61], [50, -72]], b=[["distance_m", "rssi"], [9, -1]]),
            "",
            [RIGHT, {"distance_m": [9], "received_power_db": [-1]}],
        ),
        (
            "distance_m,E (dBµV/m)\n25,61\n",
            "columns = { received_power_db = 2 }",
            [{"distance_m": [25], "field_strength_dbuv_per_m": [61]}],
        ),
        (
            "distance_m,Perda (dB)\n25,61\n",
            "",
            [{"distance_m": [25], name: [61]} for name in ("basic_loss_db", "radio_loss_db")],
        ),
    ],
    ids=lambda value: str(value)[:30],
)
def test_each_remedy_gives_the_table_that_it_stands_for(table, content, entry, tables):
    assert [table(content, line).columns for line in forms.remedies(said(table, content, entry))] == tables


def test_no_remedy_assumes_a_unit(table):
    content = "distance_m,rssi,Height\n25,-61,30\n"
    for line in forms.remedies(said(table, content))[:2]:
        feet = next(line for line in forms.remedies(said(table, content, line)) if "_ft" in line)
        assert [9.144] in table(content, feet).columns.values()
    assert forms.remedies(said(table, "Distance (100 m),rssi\n1,-61\n")) == [
        'ignore = ["Distance (100 m)"]  # if it is something else'
    ]


@pytest.mark.parametrize(
    ("header", "cell", "name", "value"),
    [
        ("Field strength (dBµV/m)", 60, "field_strength_dbuv_per_m", 60),
        ("E [dB(uV/m)]", 60, "field_strength_dbuv_per_m", 60),
        ("field_strength_dbuv_per_m", 60, "field_strength_dbuv_per_m", 60),
        ("Signal (dBuV/m)", 60, "field_strength_dbuv_per_m", 60),
        ("Campo elétrico (mV/m)", 1, "field_strength_dbuv_per_m", 60),
        ("Intensidad de campo (dBμV/m)", "60 dBµV/m", "field_strength_dbuv_per_m", 60),
        ("Potência recebida (mW)", 1e-6, "received_power_db", -60),
        ("Nivel de señal (dBm)", -60, "received_power_db", -60),
        ("meanRSSI", -60, "received_power_db", -60),
        ("Perda de percurso (dB)", 90, "basic_loss_db", 90),
        ("Pérdida de trayecto (dB)", 90, "basic_loss_db", 90),
    ],
)
def test_further_headers_and_units(table, header, cell, name, value):
    data = table({"Distancia (metros)": [25], "Polarización de la antena": ["H"], header: [cell]})
    assert data.columns == {"distance_m": [25], "polarization": ["horizontal"], name: [pytest.approx(value)]}


def test_columns_that_a_complete_table_passes_over_stay_passed_over(table):
    others = {
        "Tx power (dBm)": [14],
        "Elevation": [300],
        "Tree height (m)": [20],
        "Canopy conductivity exponent": [1],
        "Frequência (MHz)": [50],
        "Antenna polarization": ["H"],
        "Desvio padrão (dB)": [2],
        "field_strength_dbuv_per_m": [60],
        "Power (mW)": [25],
        "Window": ["a"],
    }
    content = {"distance_m": [25], "rssi": [-61]} | others
    data = table(content, frequency_mhz=150, polarization="vertical")
    assert list(data.columns) == ["distance_m", "received_power_db"]
    line = next(line for line in forms.remedies("\n".join(data.warnings)) if "exponent" in line)
    assert table(content, line).columns["canopy_conductivity_exponent"] == [1]
    assert table(content).columns["polarization"] == ["horizontal"]
    assert table(content | {"window_m": [3]}).columns["window_m"] == [3]


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ([-power for power in POWERS], POWERS),
        ([-61, 72, -80, 88, -95, -101], POWERS),
        ([-104, -117, -126, 127, 125, 122], [-104, -117, -126, -129, -131, -134]),
        ([-60, -70, -80, -90, -100, 120], [-60, -70, -80, -90, -100, -136]),
    ],
)
def test_a_wrong_sign_is_warned_of_and_mended(table, written, meant):
    content = {"distance_m": DISTANCES, "Level (dB)": written}
    (line,) = forms.remedies("\n".join(table(content).warnings))
    mended = table(content, line)
    assert (mended.columns["received_power_db"], mended.warnings) == (meant, [])


@pytest.mark.parametrize(
    ("header", "values", "given", "warning"),
    [
        ("rssi", POWERS[::-1], {}, "rises with distance"),
        ("rssi", [-61, 0, -80, -88, -95, -101], {}, "exactly 0"),
        ("rssi", [195, 184, 176, 168, 161, 155], {}, "signed-byte"),
        ("rssi", [power + 65 for power in POWERS], {"link_gain_db": 0}, "under that of free space"),
        ("Path loss", POWERS, {}, "falls with distance.*received_power_db"),
        ("Path loss", [5, 8, 12, 15, 20, 22], {}, "under that of free space.*distance_km"),
        ("E (dBuV/m)", [150, 140, 130, 120, 115, 110], {"tx_power_dbm": 0}, "under that of free space"),
    ],
)
def test_values_that_cannot_be_right(table, header, values, given, warning):
    warnings = table({"distance_m": DISTANCES, header: values}, frequency_mhz=150, **given).warnings
    assert re.search(warning, " ".join(warnings))


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("Level (dB)", [40, 29, 21, 13, 6, -1]),
        ("rssi", [-70, -75, -68, -73, -69, -71]),
        ("Path loss", [40, 45, 52, 60, 66, 70]),
    ],
)
def test_values_that_can_be_right_pass_in_silence(table, header, values):
    assert table({"distance_m": DISTANCES, header: values}, frequency_mhz=150).warnings == []


def test_stations_with_gains_of_their_own_show_no_false_rise(table):
    content = {"distance_m": DISTANCES, "rssi": [-90, -93, -96, -50, -52, -54], "station": list("aaabbb")}
    assert table(content, labels=["station"]).warnings == []
