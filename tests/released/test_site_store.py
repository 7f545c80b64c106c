"""A site's store that release c658439 left half done. Its files are never to be written again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import forestwave as fw

pytest.importorskip("rasterio")
pytestmark = pytest.mark.filterwarnings("ignore::forestwave.ForestwaveWarning")

DATA = Path(__file__).parents[1] / "data/half-done-site"


@pytest.mark.parametrize("study", ["study.toml", "cube.zarr"], ids=["from its study", "from itself"])
def test_it_resumes_under_the_model_that_it_began_with(study, client, cli):
    """Its study names no model, and has a label called scatter_db. Three of its six chunks are done."""
    shutil.copytree(DATA, Path(), dirs_exist_ok=True)
    assert "3 done already" in cli("run", study, "-o", "cube.zarr", "--dry-run").out
    cube, whole = fw.run(study, "cube.zarr", client, progress=False), fw.open("whole.nc")
    assert cube.model == "path"
    assert cube.scatter_db.values.tolist() == ["wide", "", "7 or so"]
    np.testing.assert_allclose(cube.margin_db, whole.margin_db, atol=0.002, rtol=0)
    again = fw.run("whole.nc", "again.zarr", client, progress=False)
    np.testing.assert_allclose(again.margin_db, whole.margin_db, atol=0.002, rtol=0)
    assert again.scatter_db.equals(whole.scatter_db)
