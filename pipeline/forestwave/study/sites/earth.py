"""Shortest ways on the WGS 84 ellipsoid. Angles are in degrees, latitude comes first, and arguments broadcast."""

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Geod

_EARTH = Geod(ellps="WGS84")


def destinations(
    latitude: ArrayLike, longitude: ArrayLike, bearing: ArrayLike, distance_m: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    x, y, bearing, distance_m = np.array(np.broadcast_arrays(longitude, latitude, bearing, distance_m), float)
    x, y, _ = _EARTH.fwd(x, y, bearing, distance_m)
    return np.asarray(y), np.asarray(x)


def geodesics(
    latitude: ArrayLike, longitude: ArrayLike, to_latitude: ArrayLike, to_longitude: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Their bearings at the start, from 0 to 360, and their lengths in metres."""
    x, y, to_x, to_y = np.array(np.broadcast_arrays(longitude, latitude, to_longitude, to_latitude), float)
    bearing, _, distance = _EARTH.inv(x, y, to_x, to_y)
    return np.asarray(bearing) % 360, np.asarray(distance)
