"""The shapes in which campaigns publish tables, from a user's first attempt to the right table."""

import io
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import forestwave as fw
from forestwave.fitting.problem import read_problem
from tests.tables.forms import remedies

CASES = Path(__file__).parents[1] / "data" / "tables"
READ_AT_ONCE = [
    "geojson",
    "json-records",
    "no-header-first-row-lost",
    "nul-bytes-in-one-line",
    "ods",
    "position-in-one-cell",
    "sections-header-after-line-200",
    "side-by-side-after-rename",
    "zero-spread",
]
#: The first remedy that is printed leads to the right table.
ADVISED = [
    "hz-taken-as-mhz",
    "km-taken-as-m",
    "no-header-csv",
    "rssi-wraps-to-positive",
    "side-by-side-duplicate-header",
]
STATIONS = "".join(
    f'[[data]]\nfile = "wide.csv"\ncolumns = {{ received_power_db = "RSSI_{name}" }}\n'
    f'set = {{ distance_m = {distance}, station = "{name}" }}\n'
    for name, distance in (("A", 30), ("B", 120), ("C", 280))
)
#: These need what only the campaign's owner knows.
TOLD = {
    "several-gateways": '[data]\nfile = "dump.txt"\njoin = "gateways.csv"\n',
    "stale-rows-need-filter": '[data]\nfile = "log.csv"\nkeep = { fresh = 1 }\n'
    "transmitter = { latitude_deg = 10, longitude_deg = 20 }\n",
    "wide-column-per-station": STATIONS,
}
REFUSED = {"nmea-plus-level": "NMEA.*latitude_deg", "r-data-file": r"R data file.*write\.csv\(readRDS"}


@pytest.fixture
def fit(case, tmp_path):
    return shutil.copytree(CASES / case, tmp_path / case) / "fit.toml"


def assert_right(fit):
    found = pd.read_csv(io.StringIO(read_problem(fit).data.to_csv()))
    pd.testing.assert_frame_equal(found, pd.read_csv(fit.with_name("expected.csv")), check_dtype=False, atol=1e-3)


def test_no_case_is_forgotten():
    assert sorted(path.name for path in CASES.iterdir()) == sorted([*READ_AT_ONCE, *ADVISED, *TOLD, *REFUSED])


@pytest.mark.parametrize("case", READ_AT_ONCE)
def test_the_first_attempt_gives_the_right_table(fit):
    assert_right(fit)


@pytest.mark.parametrize("case", ADVISED)
def test_the_remedy_pasted_as_printed_gives_the_right_table(fit):
    try:
        said = "\n".join(read_problem(fit).warnings)
    except fw.InputError as error:
        said = str(error)
    line = remedies(said)[0]
    others = re.sub(rf"(?m)^{line.split()[0]} = .*\n", "", fit.read_text())
    fit.write_text(others.replace("[data]\n", f"[data]\n{line}\n"))
    assert_right(fit)


@pytest.mark.parametrize("case", TOLD)
def test_the_keys_of_data_give_the_right_table(fit, case):
    fit.with_name("gateways.csv").write_text("gateway,tx_latitude_deg,tx_longitude_deg\ng1,10,20\ng2,10.05,20\n")
    fit.write_text(re.sub(r"(?ms)^\[data\].*?(?=^\[free\])", TOLD[case], fit.read_text()))
    assert_right(fit)


@pytest.mark.parametrize("case", REFUSED)
def test_what_is_not_read_is_named_with_a_way_to_a_table(fit, case):
    with pytest.raises(fw.InputError, match=REFUSED[case]):
        read_problem(fit)


@pytest.mark.parametrize(
    ("case", "said"), [("rssi-wraps-to-positive", "signed-byte"), ("several-gateways", "several gateways")]
)
def test_the_dry_run_warns(cli, fit, said):
    assert said in cli("fit", fit, "--dry-run").err
