import shutil

import pytest

import forestwave as fw
from tests.cube.studies import AWKWARD, SLOW


def _finished(factory, client, text):
    folder = factory.mktemp("finished")
    (folder / "study.toml").write_text(text, encoding="utf-8")
    fw.run(folder / "study.toml", folder / "cube.zarr", client, progress=False)
    return folder


@pytest.fixture(scope="session")
def awkward_folder(tmp_path_factory, client):
    with pytest.warns(fw.ForestwaveWarning, match="NaN for radio_loss_db"):
        return _finished(tmp_path_factory, client, AWKWARD)


@pytest.fixture
def store(awkward_folder, tmp_path):
    """A copy of the finished awkward cube, with its study.toml beside it."""
    shutil.copytree(awkward_folder, tmp_path, dirs_exist_ok=True)
    return tmp_path / "cube.zarr"


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory, client):
    """The folder of the slow study, and of its cube from a run that nothing disturbed."""
    return _finished(tmp_path_factory, client, SLOW)
