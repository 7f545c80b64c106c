import pytest

from forestwave.fitting import dataset

FULL_MAP = dataset._MOST


@pytest.fixture(scope="module", autouse=True)
def coarse_map():
    """The map costs a small fit as much as its search does, and nothing else rests on it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dataset, "_MOST", (4, 8))
        yield


@pytest.fixture
def full_map(monkeypatch):
    monkeypatch.setattr(dataset, "_MOST", FULL_MAP)
