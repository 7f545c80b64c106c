"""The link budget: what stands between a path's loss and a measurement of it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from forestwave.physics.media import IMPEDANCE, LIGHT_SPEED

#: The field in dBµV/m that gives an isotropic antenna 0 dBm at 1 MHz: 77.22.
_FIELD_OF_0_DBM = 90 + 10 * math.log10(4 * math.pi * IMPEDANCE * (1e6 / LIGHT_SPEED) ** 2)


def budget_db(measured: str, values: Mapping[str, Any]) -> Any:
    """A measured level is this less the model's loss, and a measured loss is the model's loss less this."""
    total = values.get("link_gain_db", 0.0)
    if measured == "field_strength_dbuv_per_m":
        return total + _FIELD_OF_0_DBM + 20 * np.log10(values["frequency_mhz"])
    return total
