"""Tables of parameters: profiles and the rows of a study."""

import math

import pytest

import forestwave as fw
from forestwave.parameters import DEFAULT_LAYERS, Parameter, parameters_for
from forestwave.tables.rows import read_rows
from tests.tables import forms

PARAMETERS = parameters_for(DEFAULT_LAYERS) | {
    name: Parameter(name, name, unit) for name, unit in (("elevation_m", "m"), ("tx_power_dbm", "dBm"))
}


@pytest.mark.parametrize("form", ["commas", "semicolons", "xlsx", "ods", "JSON", "DataFrame", "dict"])
def test_forgiving_headers_empty_cells_and_labels(write, form):
    header = ["Distance (km)", "Elevation (ft)", "Tree height (m)", "Tx power (W)", "model", "Site", "code", "n"]
    rows = [header, [0, 100, 20, 1, "rays", "Total", "007", 1], [0.5, "", "", 10, "", "b", "8", 2]]
    content = forms.FORMS[form](rows)
    found = read_rows(write("path", content) if isinstance(content, str | bytes) else content, PARAMETERS)
    assert found.columns == {
        "distance_m": [0, 500],
        "elevation_m": pytest.approx([30.48, math.nan], nan_ok=True),
        "forest_height_m": pytest.approx([20, math.nan], nan_ok=True),
        "tx_power_dbm": [30, 40],
        "model": ["rays", ""],
    }
    assert (found.labels, found.warnings) == ({"Site": ["Total", "b"], "code": ["007", "8"], "n": [1, 2]}, [])


def test_infinity_an_indexed_name_and_a_slip_of_the_pen():
    found = read_rows({"s_over_h": ["inf"], "link_gain_db[north]": [3.5], "rx_heigth_m": [2]}, PARAMETERS)
    assert (found.columns, list(found.labels)) == ({"s_over_h": [math.inf]}, ["link_gain_db[north]", "rx_heigth_m"])
    assert found.warnings == ["the table: the column 'rx_heigth_m' is not used. If it is rx_height_m, rename it."]


def test_a_total_and_every_row_that_starts_like_a_comment_are_pointed_out(write):
    found = read_rows(write("links.csv", "Site,distance_m\na,10\n#2,20\n#3,30\nb,40\nTotal,50\n"), PARAMETERS)
    assert found.columns == {"distance_m": [10, 40, 50]}
    assert found.warnings == [
        "links.csv: line 3 is passed over for starting like a comment, as is 1 more.",
        "links.csv: line 6 looks like a total or a mean, but is read like any other row. Remove it if it is one.",
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\ndistance_m,elevation_m\n0,1\n5,tall\n", "line 4, column 'elevation_m': 'tall' is not a number"),
        ("distance_m\n-5\n", "line 2.*out of range"),
        ("Distance,elevation_m\n0,1\n2.5,1\n", r"0 to 2.5.*'distance \(km\)'"),
        ("distance_m,Range (km)\n0,1\n", "both give distance_m"),
        ("distance_m,elevation_m\n0,1\n5,\0\0\n9,1\n", "line 3 is damaged"),
        ("distance_m,elevation_m\n0,1\n5,1,5\n9,1\n", "line 3 has more cells"),
        ("distance_m\televation_m\n1\t0\t100\n2\t50\t104\n", "line 2 has more cells than the header. Give"),
        ("distance_m,elevation_m,forest_height_m\n0,100,20\n40,102,20\n80,103,18\n120,10", "line 5 is damaged"),
        ("0,1\n5,2\n", r"no header[\s\S]*1 \(A\)  0 \| 5"),
        ("distance_m\n", "no rows"),
    ],
)
def test_a_fault_is_an_error_with_its_line(write, content, message):
    with pytest.raises(fw.InputError, match=rf"path\.csv: .*{message}"):
        read_rows(write("path.csv", content), PARAMETERS)


def test_watts_and_trees_under_their_usual_names():
    rows = read_rows({"tx_power_w": [1, 10], "Canopy height (ft)": [100, 50], "Trees": ["oak", "fir"]}, PARAMETERS)
    assert rows.columns == {"tx_power_dbm": [30, 40], "forest_height_m": pytest.approx([30.48, 15.24])}


@pytest.mark.parametrize("header", ["Cable loss (dB)", "EIRP (dBm)", "Antenna gain (dBi)", "Power (W)", "power_w"])
def test_a_term_of_the_budget_that_is_not_counted_is_named(header):
    table = {"distance_m": [10, 20], header: [2, 3], "Path loss (dB)": [70, 80], "RSRP (dBm)": [-70, -80]}
    (warning,) = read_rows(table, PARAMETERS).warnings
    assert f"'{header}' is only a label" in warning
