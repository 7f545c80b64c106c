import pytest

pytest.importorskip("rasterio")


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def hilly(tmp_path_factory):
    """A site with a hill to the north-east, and trees only west of a line 200 m east of the transmitter."""
    from tests.sites.land import hill, site, write

    folder = tmp_path_factory.mktemp("site")
    canopy = write(folder / "canopy.tif", lambda east, north: 15.0 * (east < 200))
    return site(write(folder / "terrain.tif", hill), forest_height=canopy)
