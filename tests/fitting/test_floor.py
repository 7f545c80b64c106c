import numpy as np
import pytest
from scipy import optimize, stats

import forestwave as fw
from tests.campaigns import CONDUCTIVITY, HEIGHTS, TRUTH, fit_floored, floored_campaign

pytestmark = pytest.mark.filterwarnings("ignore::forestwave.ForestwaveWarning")
KINDS = pytest.mark.parametrize("kind", ["missing", "clipped"])


@KINDS
def test_the_bias_towards_a_clear_canopy_goes(kind):
    errors = []
    for seed in range(4):
        table, floor = floored_campaign(seed, kind)
        blind, aware = (fit_floored(table, options) for options in ({}, {"floor_db": floor, "below_floor": kind}))
        errors.append([result.parameters[CONDUCTIVITY].value / TRUTH[CONDUCTIVITY] - 1 for result in (blind, aware)])
        assert f'below_floor = "{kind}"' in " ".join(blind.warnings)
        assert "floor" not in " ".join(aware.warnings)
    # One campaign's conductivity scatters by about 3.5%, so 5% is three standard errors of these means.
    biased, unbiased = np.mean(errors, axis=0)
    assert biased < -0.05 < unbiased < 0.05


def test_a_receiver_with_no_floor_earns_no_warning():
    assert "floor" not in " ".join(fit_floored(floored_campaign(0, None)[0], {}).warnings)


@KINDS
def test_the_gain_is_the_one_that_scipy_finds_most_likely(kind):
    table, floor = floored_campaign(1, kind)
    result = fit_floored(table, {"floor_db": floor, "below_floor": kind, "hold_out": "distance_m"}, free=[])
    loss = fw.compute(rows=table, preset="thailand", **TRUTH, **HEIGHTS).basic_loss_db.values
    power = table.received_power_db.to_numpy()

    def surprise(unknowns):
        law = stats.norm(unknowns[0] - loss, unknowns[1])
        if kind == "missing":
            return -np.sum(law.logpdf(power) - law.logsf(floor))
        return -np.sum(np.where(power > floor, law.logpdf(power), law.logcdf(floor)))

    gain, spread = optimize.minimize(surprise, [0, 5], method="Nelder-Mead").x
    assert result.parameters["link_gain_db"].value == pytest.approx(gain, abs=0.005)
    assert result.samples.scatter_db.median() == pytest.approx(spread, rel=0.02)
    assert 0.92 < result.held_out["coverage_95"] < 0.99


def test_rows_under_the_floor_are_counted():
    table, floor = floored_campaign(0, None)
    result = fit_floored(table, {"floor_db": floor}, free=[])
    assert result.rows_left_out == {"a signal weaker than floor_db": (table.received_power_db < floor).sum()}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"floor_db": 100}, "leaves no measurement"),
        ({"below_floor": "clipped"}, "needs floor_db"),
        ({"floor_db": -90, "loss": "huber"}, "cannot go with"),
    ],
)
def test_bad_floors(options, message):
    with pytest.raises(fw.InputError, match=message):
        fit_floored(floored_campaign(0, None)[0], options)
