import pytest

from tests.cube.conftest import unbroken  # noqa: F401 (a fixture)

POINT = '[parameters]\npreset = "amazon"\nfrequency_mhz = [6, 12]\ndistance_m = 500\ntx_height_m = 3\nrx_height_m = 3\n'


@pytest.fixture
def small(tmp_path, monkeypatch):
    """A study of two points, in the current folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.toml").write_text(POINT)
    return tmp_path / "small.toml"
