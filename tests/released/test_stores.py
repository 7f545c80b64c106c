"""A store that release cb71598 left half done. Its files are never to be written again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import forestwave as fw
from tests.processes import contents, records

pytestmark = pytest.mark.filterwarnings("ignore:.*was begun by forestwave")

STUDY = Path(__file__).with_name("files") / "study.toml"
DATA = Path(__file__).parents[1] / "data/half-done"


@pytest.mark.parametrize("study", [STUDY, "cube.zarr"], ids=["from its study", "from itself"])
def test_it_resumes(study, client, cli):
    """Of its six chunks, three are done, one has its files but no record, and two were never begun."""
    store = shutil.copytree(DATA / "cube.zarr", Path("cube.zarr"))
    with pytest.warns(fw.ForestwaveWarning, match="3 of 6 chunks are not done"):
        fw.open(store)
    before, times = contents(store), {record: record.stat().st_mtime_ns for record in records(store)}

    cube, whole = fw.run(study, store, client, progress=False), fw.open(DATA / "whole.nc")
    np.testing.assert_allclose(cube.basic_loss_db, whole.basic_loss_db, atol=0.002, rtol=0)
    np.testing.assert_allclose(cube.e_field, whole.e_field, rtol=1e-4, atol=1e-12)
    assert {record: record.stat().st_mtime_ns for record in times} == times
    assert len(before.items() & contents(store).items()) >= len(before) - 2  # all but the chunk with no record
    assert cli("verify", store).code == 0
