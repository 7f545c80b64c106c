"""Which rows of a finely sampled profile a march can do without."""

import math

import numpy as np

from forestwave.physics.jit import entry


@entry
def run_starts(
    distance: np.ndarray, ground: np.ndarray, tops: np.ndarray, alike: np.ndarray, leeway: tuple[float, float]
) -> np.ndarray:
    """Mark the stretches that begin a run, in which the ground is nearly straight and the forest nearly the same.

    `distance` and `ground` hold the stretches' ends, and `alike` whether each has the materials of the next.
    `leeway` is how far the ground may lie from the run's chord, and how far each of the layers' `tops` may range.
    """
    starts, lowest, highest = np.zeros(len(tops), np.bool_), tops[0].copy(), tops[0].copy()
    first, least_slope, most_slope = 0, -math.inf, math.inf
    for stretch in range(len(tops)):
        run, rise = distance[stretch + 1] - distance[first], ground[stretch + 1] - ground[first]
        fits = stretch > 0 and alike[stretch - 1] and least_slope * run <= rise <= most_slope * run
        for layer in range(len(lowest)):
            lowest[layer] = min(lowest[layer], tops[stretch, layer])
            highest[layer] = max(highest[layer], tops[stretch, layer])
            fits = fits and highest[layer] - lowest[layer] <= leeway[1]
        if not fits:
            starts[stretch], first, least_slope, most_slope = True, stretch, -math.inf, math.inf
            run, rise = distance[stretch + 1] - distance[first], ground[stretch + 1] - ground[first]
            for layer in range(len(lowest)):
                lowest[layer] = highest[layer] = tops[stretch, layer]
        least_slope = max(least_slope, (rise - leeway[0]) / run)
        most_slope = min(most_slope, (rise + leeway[0]) / run)
    return starts
