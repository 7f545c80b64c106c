import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import forestwave as fw
from tests.campaigns import HEIGHTS, QUICK, TRUTH, computed_table, write_fit

HOSTILE = "<script>alert(1)</script> $\\frac$ [/b]"


def test_a_users_text_stays_text_and_a_users_files_stay(cli, tmp_path):
    link = {"frequency_mhz": 10, "polarization": "vertical", "tx_height_m": 4, "rx_height_m": 4}
    table = computed_table(1, distance_m=range(100, 900, 100), **link)
    free = 'canopy_permittivity = { min = 1.01, max = 1.5 }\nlink_gain_db = { per = "site" }'
    file = write_fit(tmp_path, pd.concat([table.assign(site=HOSTILE), table.assign(site="=1+1")]), free, **link)
    file.write_text(f"title = '{HOSTILE}'\n{file.read_text()}")
    assert "'=1+1" in cli("fit", file, "--dry-run").out

    (tmp_path / "out").mkdir()
    (tmp_path / "out/forest.toml").write_text("mine")
    assert cli("fit", file, "-o", "out").code == 2
    assert (tmp_path / "out/forest.toml").read_text() == "mine"
    assert cli("fit", file, "-o", "out", "--overwrite").code == 0
    assert cli("fit", file, "-o", "out").code == 0

    # Beside the result of a fit that drew no samples, a samples.csv is the user's own.
    (tmp_path / "older").mkdir()
    (tmp_path / "older/result.json").write_text('{"forestwave_fit_format": 1}')
    (tmp_path / "older/samples.csv").write_text("mine")
    assert "samples.csv: this exists" in cli("fit", file, "-o", "older").err

    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "link_gain_db[&lt;script&gt;" in page
    assert page.index("The data d") < page.index("Trust ") < page.index("<table") < page.index("<img")
    assert page.count('media="(max-width: 600px)" srcset="data:') == 3
    assert re.findall(r'(?:src|href)="(\w+)', page) == ["data"] * 3
    assert HOSTILE in tomllib.loads((tmp_path / "out/forest.toml").read_text())["description"]


def test_a_fit_is_drawn_alike_from_its_result_and_its_file(cli, tmp_path):
    file = write_fit(tmp_path, computed_table(1, **QUICK, **HEIGHTS, **TRUTH), **HEIGHTS)
    result = fw.fit(file, output=tmp_path / "out", progress=False)
    one, two = ([line for axes in fw.plot(source).axes for line in axes.lines] for source in (result, "out/fit.nc"))
    assert {"prediction", "samples", "best fit"} <= {line.get_label() for line in one}
    for own, other in zip(one, two, strict=True):
        np.testing.assert_array_equal(own.get_xydata(), other.get_xydata())
    assert cli("plot", "out/fit.nc", "-o", "fit.pdf").code == 0
    assert b"/Font" in (tmp_path / "fit.pdf").read_bytes()
    assert "takes no --x" in cli("plot", "out/fit.nc", "-o", "x.pdf", "--x", "distance_m").err


@pytest.mark.filterwarnings("ignore::forestwave.ForestwaveWarning")
def test_exchanged_heights_are_no_other_minimum():
    table = computed_table(0.3, **QUICK, tx_height_m=2.5, rx_height_m=6.5, **TRUTH)
    content = {"parameters": {"preset": "thailand"} | TRUTH, "free": {name: {"min": 2, "max": 7} for name in HEIGHTS}}
    result = fw.fit(content | {"fit": {"hold_out": "none"}}, data=table, progress=False)
    assert sorted(one.value for one in result.parameters.values()) == pytest.approx([2.5, 6.5], abs=0.3)
    assert result.minima == []
