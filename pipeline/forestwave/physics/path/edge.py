"""The one knife edge that stands for all the hills on a path: Bullington's construction, as in ITU-R P.526."""

import math

import numpy as np

from forestwave.physics.jit import entry, leaf
from forestwave.physics.path.route import Route

_CURVE_POINTS = 65  # The Earth's curve bends a straight stretch too.
_LOWEST_M = 1e-3
_NEAREST_M = 10.0  # No profile places an edge this well, and ν grows without bound as one nears an antenna.


@leaf
def _least_clearance(x: np.ndarray, z: np.ndarray, length: float, ground: float, low: float, high: float) -> float:
    """For a line of sight from `low` to `high`, the least of clearance² × length / (x (length − x)) on the way."""
    least, slope = math.inf, (high - low) / length
    for point in range(len(x)):
        end, height = (x[point + 1], z[point + 1]) if point + 1 < len(x) else (length, ground)
        closing = (height - z[point]) / (end - x[point]) - slope
        # The clearances at the two antennas, if this piece of ground went on that far.
        first = low - z[point] + (closing + slope) * x[point]
        last = first - closing * length
        nearest = length * max(first, 0.0) / (max(first, 0.0) + max(last, 0.0))
        nearest = min(max(nearest, x[point]), end)
        least = min(least, (first - closing * nearest) ** 2 * length / (nearest * (length - nearest)))
    return least


@entry
def _edges(
    x: np.ndarray, z: np.ndarray, tx: float, distances: np.ndarray, grounds: np.ndarray, rx: np.ndarray
) -> np.ndarray:
    """ν √(λ/2) at each of `rx` [height, distance]. The ground lies at `z` over `x`, and at `grounds` under those."""
    out, passed = np.full(rx.shape, -math.inf), 1
    for column, length in enumerate(distances):
        while passed < len(x) and x[passed] < length * (1 - 1e-9):
            passed += 1
        for row in range(len(rx) if length > 0 else 0):
            high = grounds[column] + rx[row, column]
            slope, forth, back = (high - tx) / length, 0.0, 0.0  # The last two: each end's horizon, over the other end.
            for point in range(1, passed):
                over = z[point] - tx - slope * x[point]
                if over > 0:
                    forth = max(forth, over / max(x[point], _NEAREST_M))
                    back = max(back, over / max(length - x[point], _NEAREST_M))
            if forth:
                out[row, column] = math.sqrt(length * forth * back)
            else:
                out[row, column] = -math.sqrt(_least_clearance(x[:passed], z, length, grounds[column], tx, high))
    return out


def obstruction(
    route: Route, tx: float, rx: np.ndarray, distances: np.ndarray, opacity: np.ndarray | float
) -> np.ndarray:
    """Fresnel's ν at each of `rx` [height, distance]: 0 at grazing, and positive in a shadow.

    Each stretch's trees count with this share of their height. An antenna among them is taken to lie at their tops.
    """
    treetops, last = route.forests.tops[:, -1], route.stretch_at(distances)
    cover = opacity * treetops
    x = np.union1d(route.start, np.linspace(0, distances[-1], _CURVE_POINTS))
    z, grounds = (route.ground_at(along) - route.curvature * along**2 / 2 for along in (x, distances))
    z += np.maximum(cover[route.stretch_at(x)], cover[np.searchsorted(route.start, x, "right") - 1])
    low = route.elevation[0] + max(tx, treetops[0] + _LOWEST_M)
    high = np.maximum(rx, treetops[last] + _LOWEST_M) - cover[last]
    return np.asarray(
        _edges(x, z, low, np.array(distances), grounds + cover[last], high) * np.sqrt(route.wavenumber / np.pi)
    )


def knife_edge_db(nu: np.ndarray) -> np.ndarray:
    """J(ν) of ITU-R P.526."""
    return np.maximum(6.9 + 20 / np.log(10) * np.arcsinh(nu - 0.1), 0.0)
