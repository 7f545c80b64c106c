import pytest

from forestwave.fitting import dataset

MAP_SIZES = {name: getattr(dataset, name) for name in ("_FEWEST", "_MOST")}


@pytest.fixture(scope="module", autouse=True)
def coarse_map():
    """The map costs a small fit as much as its search does, and nothing else rests on it."""
    with pytest.MonkeyPatch.context() as patch:
        for name in MAP_SIZES:
            patch.setattr(dataset, name, (4, 8))
        yield


@pytest.fixture
def full_map(monkeypatch):
    for name, size in MAP_SIZES.items():
        monkeypatch.setattr(dataset, name, size)
