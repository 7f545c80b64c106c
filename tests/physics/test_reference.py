"""Every reference case, alone and among other points."""

import json
from pathlib import Path

import numpy as np
import pytest

import forestwave as fw

CASES = [json.loads(line) for line in (Path(__file__).parents[1] / "data/cases.jsonl").read_text().splitlines()]

pytestmark = pytest.mark.filterwarnings("ignore::forestwave.ForestwaveWarning")


def check(case, point):
    for name, expected in case["expected"].items():
        found = point[name].values
        if name.endswith("_field"):
            vector = np.array(expected) @ [1, 1j]
            if case["parameters"]["distance_m"] == 0 and np.linalg.norm(vector) < 1e-17:
                # H vanishes on a vertical dipole's axis. The reference holds the rounding of cos 90° there.
                vector[:] = 0
            assert np.linalg.norm(found - vector) <= 1e-4 * np.linalg.norm(vector), name
        elif name == "optimal_tilt_deg":
            assert abs((found - expected + 90) % 180 - 90) <= 0.05
        else:
            tolerance = {"lateral": 0.002, "deep": max(0.001, point.error_db.item())}.get(case["group"], 0.001)
            assert abs(found - expected) <= tolerance, name
    if case["expected"]["basic_loss_db"] <= 180:
        assert point.error_db < 0.01


@pytest.mark.parametrize("case", CASES, ids=[f"{case['group']}-{n}" for n, case in enumerate(CASES)])
def test_case_alone_and_in_a_sweep(case):
    given, quantities = case["parameters"], [*case["expected"], "error_db"]
    check(case, fw.compute(**given, quantities=quantities))

    others = {"distance_m": [32_000, 1], "tx_height_m": [0.21, 47.0], "rx_height_m": [-0.53]}
    swept = {name: [given[name], *values] for name, values in others.items()}
    check(case, fw.compute(**given | swept, quantities=quantities).isel(dict.fromkeys(swept, 0)))
