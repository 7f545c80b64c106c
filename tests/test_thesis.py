"""What the thesis's text says of its figures, checked on the bundled studies."""

from functools import cache

import numpy as np
import pytest

from forestwave.cube import in_memory
from forestwave.files import bundled
from forestwave.study.study import read_study


@cache
def figure(number):
    return in_memory.compute(read_study(bundled("studies") / f"fig-7-{number:02}.toml"))


@pytest.mark.parametrize("number", range(1, 13))
def test_every_figure_has_both_models(number):
    assert figure(number).model.values.tolist() == ["exact", "lateral"]
    assert not any(values.isnull().any() for values in figure(number).values())


@pytest.mark.parametrize(("number", "tilt", "advantage"), [(1, 63.4, 5), (2, 46, 0), (3, 25.9, -5)])
def test_tilts_and_their_gain(number, tilt, advantage):
    mile = figure(number).isel(distance_m=-1)
    np.testing.assert_allclose(mile.half_space_tilt_deg, tilt, atol=0.15)
    vertical, flat, tilted = (mile.basic_loss_db.sel(tilt_deg=angle, drop=True) for angle in (90, 0, tilt))
    np.testing.assert_allclose(flat - vertical, advantage, atol=0.6)
    gain = np.minimum(vertical, flat) - tilted
    assert ((gain >= 0.5) & (gain <= 3)).all()


@pytest.mark.parametrize("number", [1, 2, 3])
def test_forty_db_a_decade(number):
    loss = figure(number).basic_loss_db.isel(distance_m=[-2, -1])
    slope = loss.diff("distance_m") / np.diff(np.log10(loss.distance_m)).item()
    np.testing.assert_allclose(slope.sel(model="lateral"), 40, atol=1e-9)
    np.testing.assert_allclose(slope.sel(model="exact"), 40, atol=2)


@pytest.mark.parametrize("number", [4, 5, 6])
def test_the_tilted_dipole_beams_towards_azimuth_zero(number):
    assert (figure(number).basic_loss_db.isel(tilt_deg=2).idxmin("azimuth_deg") % 360 == 0).all()


def test_more_loss_at_3_m_than_at_10_m():
    treetops, low = (figure(number).radio_loss_db.mean(["s_over_h", "frequency_mhz"]) for number in (7, 8))
    assert (low > treetops + 3).all()
