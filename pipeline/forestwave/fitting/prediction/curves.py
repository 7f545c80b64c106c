"""Smooth predictions along the distance, one for each series of the measurements, for the report to draw."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forestwave.fitting.model.forward import Links
from forestwave.fitting.options import GAIN
from forestwave.fitting.places import series_of
from forestwave.fitting.prediction.blend import Blend
from forestwave.fitting.prediction.forests import Band
from forestwave.fitting.problem import Problem

MOST_SERIES = 16
_POINTS = 200
_MARCHED_FORESTS = 8  # A slow model is drawn from fewer.


class Curve(NamedTuple):
    distance_m: np.ndarray
    band: Band


def smooth_curves(problem: Problem, blend: Blend) -> list[Curve]:
    """In the order of the series' numbers. There are none unless the rows form a few series along the distance."""
    series, columns = series_of(problem), problem.data.columns
    first = np.unique(series, return_index=True)[1]
    distance = np.array(columns.get("distance_m", [0.0]))
    if len(first) > MOST_SERIES or 2 * len(first) > problem.rows or len(np.unique(distance[distance > 0])) < 2:
        return []
    if len(set(problem.paths.get("profile", []))) > 1:
        return []
    if GAIN in columns and (np.array(columns[GAIN]) != np.array(columns[GAIN])[first][series]).any():
        return []
    along = np.geomspace(distance[distance > 0].min(), distance.max(), _POINTS)
    rows = np.repeat(first, _POINTS)
    links = Links.of(problem).take(rows)
    followers = [name for name, leader in problem.leaders.items() if leader == "distance_m"]
    links = replace(links, values=links.values | dict.fromkeys(["distance_m", *followers], np.tile(along, len(first))))
    few = replace(blend, forests=blend.forests.fewer(_MARCHED_FORESTS)) if problem.marched else blend
    band = few.mixture(links, problem.groups and [problem.groups[row] for row in rows]).band(problem.sign)
    return [Curve(along, Band(*parts)) for parts in zip(*(array.reshape(-1, _POINTS) for array in band), strict=True)]
