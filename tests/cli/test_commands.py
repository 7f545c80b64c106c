import subprocess
import sys

import pytest

from forestwave.files import bundled
from forestwave.fitting.problem import read_problem
from forestwave.study.study import read_study

STUDY = '[parameters]\npreset = "amazon"\nfrequency_mhz = 6\ndistance_m = 100\ntx_height_m = 1\nrx_height_m = 1\n'


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (
            STUDY.replace("distance_m", "distance"),
            [],
            "s.toml: unknown parameter 'distance'. Did you mean 'distance_m'?",
        ),
        ("titel = 'a'\n" + STUDY, [], "s.toml: unknown key 'titel'. Did you mean 'title'?"),
        (STUDY.replace("= 6", "= .5"), [], "line 3"),
        (STUDY.replace("= 6", "= 0.05"), [], "0.1 to 3000 MHz"),
        (STUDY.replace("[parameters]", ""), [], "go under [parameters]"),
        (STUDY.replace("amazon", "absent.toml"), [], "absent.toml: no such file"),
        (STUDY + "[plot]\nhue = 'colour'", [], "[plot] hue"),
        (STUDY + "quantities = ['error_db']", [], "Move it to the top"),
        (STUDY, ["--workers", 0], "--workers"),
        (STUDY, ["--cluster", "slrum"], "Did you mean 'slurm'?"),
        (STUDY, ["--cluster", "laptop", "--scheduler", "tcp://127.0.0.1:1"], "Leave out"),
    ],
)
def test_bad_input_is_one_message_and_writes_nothing(cli, tmp_path, text, flags, message):
    (tmp_path / "s.toml").write_text(text)
    outcome = cli("run", "s.toml", "-o", "out/cube.zarr", *flags)
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("--help", 0),
        ("init", 0),
        ("run s.toml -o c.zarr", 2),
        ("fit f.toml -o out", 2),
        ("info s.toml", 2),
        ("export no a.nc", 2),
    ],
)
def test_help_and_mistakes_import_no_numerical_library(tmp_path, command, code):
    (tmp_path / "s.toml").write_text(STUDY.replace("= 6", "= -6"))
    (tmp_path / "f.toml").write_text("[data]\nfile = 's.toml'")
    arguments = [sys.executable, "-X", "importtime", "-m", "forestwave", *command.split()]
    outcome = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
    assert outcome.returncode == code
    assert "forestwave.cli" in outcome.stderr
    assert "numpy" not in outcome.stderr


def test_every_bundled_study_is_listed_copied_and_valid(cli, tmp_path):
    listing = cli("init").out
    for path in bundled("studies").glob("*.toml"):
        assert f"  {path.stem} " in listing
        reader = read_problem if "forestwave fit" in cli("init", path.stem).out else read_study
        assert reader(tmp_path / path.name).title


def test_init_keeps_an_edited_file(cli, tmp_path):
    (tmp_path / "synthetic.csv").write_text("mine")
    assert cli("init", "synthetic").code == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
