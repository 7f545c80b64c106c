"""Tables as people save them."""

import io

import openpyxl
import pandas as pd
import pytest

import forestwave as fw
from forestwave.files import bundled
from forestwave.fitting.problem import read_problem
from forestwave.tables.formats import pages

CLEAN = (
    "frequency_mhz,polarization,distance_m,basic_loss_db\n25.5,vertical,1609.344,90.5\n100,horizontal,804.672,101.25\n"
)
EXPECTED = {
    "frequency_mhz": [25.5, 100],
    "distance_m": [1609.344, 804.672],
    "polarization": ["vertical", "horizontal"],
    "basic_loss_db": [90.5, 101.25],
}


@pytest.fixture
def read(tmp_path):
    def call(content, data="", parameters=""):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        fixed = f'preset = "thailand"\ntx_height_m = 4\nrx_height_m = 4\n{parameters}'
        (tmp_path / "fit.toml").write_text(f'[parameters]\n{fixed}\n[data]\nfile = "table"\n{data}')
        return read_problem(tmp_path / "fit.toml")

    return call


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(file)
    return file.getvalue()


ROWS = [
    ["Survey"],
    [],
    [None, "Freq (MHz)", "Pol", "Distance (mi)", "Path loss (dB)"],
    [None, 25.5, "V", 1, 90.5],
    [None, 100, "h", "0.5", 101.25],
]

SAME = {
    **{
        encoding: CLEAN.replace("\n", "\r\n").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")
    },
    "cp1252": ("Forêt, 20 °C\n" + CLEAN).encode("cp1252"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1609", "1.609"),
    "quoted": 'Freq [kHz],POL,Distance (ft),Basic Loss (dB)\n"25,500",V,"5,280",90.5\n"100,000",H,2640,101.25\n',
    "aligned": "Freq (MHz)   Pol   Distance (km)   Path loss (dB)\n-----  ---  ---  ---\n"
    "  25.5   V   1.609344   90.5\n100 H 0.804672 101.25\n",
    "spaces": "# " + CLEAN.replace(",", " "),
    "clutter": 'Loss, by distance\n# "open quote\n\n' + CLEAN.replace("\n1", '\n,,,\n# 5" of rain\n1') + "\n\n",
    "extra": "id,notes,Frequency_GHz,polarisation,RangeKm,LB (dB),\n"
    '1,"wet,\ncold",0.0255,Vert,1.609344,90.5,\n2,,0.1,HOR,0.804672,101.25,\n',
    "unit row": "Frequency,Polarization,Distance,Basic loss\nMHz,,miles,dB\n25.5,V,1,90.5\n100,H,.5,101.25\n",
    "unit row again": CLEAN.replace("_db\n", "_db\nMHz,,m,dB\n"),
    "units in cells": CLEAN.replace("1609.344", "1 mi").replace("90.5", "90.5 dB"),
    "header again": CLEAN.replace("\n1", "\n" + CLEAN.split("\n")[0] + "\n1"),
    "workbook": workbook(notes=[["nothing here"]], data=ROWS),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_table_in_another_form(read, form):
    problem = read(SAME[form])
    assert problem.data.columns == EXPECTED
    assert problem.warnings == []


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (CLEAN.replace("distance_m", "distance"), "'distance' has no unit", 'columns = { distance_m = "distance" }'),
        (CLEAN.replace("distance_m", "distance_m (km)"), "no unit that is known", None),
        (CLEAN.replace("distance_m", "Distance (100 m)"), "no unit that is known", None),
        (
            CLEAN.replace("basic_loss_db", "Loss (dB)"),
            "basic_loss_db or radio_loss_db",
            'columns = { basic_loss_db = "loss (db)" }',
        ),
        (CLEAN.replace("basic_loss_db", "Level"), "no column holds", 'columns = { basic_loss_db = "Level" }'),
        (CLEAN.replace("_db\n", "_db,Range (km)\n"), "both give distance_m", 'ignore = ["Range (km)"]'),
        (workbook(a=ROWS, b=ROWS), "sheets", 'sheet = "b"'),
        (CLEAN.replace(".", ","), "line 2 has more cells", None),
        (CLEAN.replace("horizontal", "circular"), "line 3: the polarization 'circular'", None),
        (CLEAN.replace("804", "-804"), "line 3: distance_m = -804.672 is out of range", None),
        (CLEAN.replace("804.672", "0"), "coincident in line 3", None),
        (CLEAN.replace("vertical", '"vertical') + CLEAN, "quote is not closed", None),
        (CLEAN + "distance_m,frequency_mhz,polarization,basic_loss_db\n", "line 4: a second table", None),
        (CLEAN.split("\n")[0], "no rows", None),
        ("", "no table", None),
        (b"PK\x03\x04 broken", "not a readable .xlsx", None),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x81", "not text", None),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_unclear_is_refused_and_its_remedy_works(read, content, message, remedy):
    with pytest.raises(fw.InputError, match=message):
        read(content)
    if remedy:
        assert read(content, remedy).data.columns == EXPECTED


def test_a_comma_that_could_be_either_is_not_guessed(read):
    table = "distance_m;basic_loss_db\n1,609;90\n2,500;99\n"
    with pytest.raises(fw.InputError, match="line 2, column 'distance_m': '1,609'"):
        read(table, parameters="frequency_mhz = 50")
    for mark, expected in ((",", [1.609, 2.5]), (".", [1609, 2500])):
        assert read(table, f'decimal = "{mark}"', "frequency_mhz = 50").data.columns["distance_m"] == expected


def test_rows_left_out_are_counted(read):
    problem = read(
        CLEAN + "50,V,900,\n50,V,900,#N/A\n50,V,9O0,99\n50,V,900,-9999\n50,V,5,60\nMean,,900,95\n",
        "distance_range_m = { min = 50 }",
    )
    assert problem.data.columns == EXPECTED
    assert sorted(problem.data.left_out.values()) == [[4, 5], [6], [7], [8], [9]]
    assert problem.warnings[0].startswith("6 of 8 rows are left out")


def test_data_that_hides_as_a_title_or_a_comment_is_counted(read):
    problem = read("50,V,900,99\n" + CLEAN + "#50,V,900,99\n#a remark, from 2024\n")
    assert problem.data.left_out == {"standing above the header": [1], "starting like a comment": [5]}


def test_positions_become_distances(read):
    table = "Lat,Lon,RSSI (dBm)\n45.01,7,−90\n45,7.01,-91\n0,0,-92\n"
    problem = read(table, "transmitter = { latitude_deg = 45, longitude_deg = 7 }", "frequency_mhz = 50")
    # At 45°, a degree of WGS 84 is 111.132 km northwards and 78.847 km eastwards.
    assert problem.data.columns["distance_m"] == pytest.approx([1111.32, 788.47], abs=0.01)
    assert problem.data.columns["received_power_db"] == [-90, -91]
    assert list(problem.data.left_out.values()) == [[4]]
    with pytest.raises(fw.InputError, match="transmitter = "):
        read(table, parameters="frequency_mhz = 50")


def test_a_column_that_overrides_or_nearly_names_a_parameter_is_reported(read):
    table = CLEAN.replace("_db\n", "_db,tx_heigth_m\n")
    warnings = " ".join(read(table, parameters="frequency_mhz = 50").warnings)
    assert "If it is tx_height_m" in warnings
    assert "The column is used" in warnings


def test_limits_on_size(read, monkeypatch):
    with pytest.raises(fw.InputError, match="50 MB"):
        read(bytes(50_000_001))
    monkeypatch.setattr(pages, "MOST_ROWS", 1)
    with pytest.raises(fw.InputError, match="limit of 1 rows"):
        read(CLEAN)


def test_dry_run_prints_the_table_as_understood(cli, tmp_path):
    (tmp_path / "other.csv").write_text(SAME["quoted"])
    outcome = cli("fit", bundled("studies") / "jansky-bailey.toml", "--data", "other.csv", "--dry-run")
    assert pd.read_csv(io.StringIO(outcome.out)).to_dict("list") == EXPECTED
