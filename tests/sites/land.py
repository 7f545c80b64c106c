"""Invented land whose heights are known everywhere, written as rasters in any projection."""

import numpy as np
import rasterio
from pyproj import CRS, Geod, Transformer

LATITUDE, LONGITUDE = 36.6, -84.25
EARTH = Geod(ellps="WGS84")
LINK = {"preset": "thailand", "frequency_mhz": 20, "tx_height_m": 25, "rx_height_m": 2}


def slope(east, north):
    return 300 + 0.05 * east - 0.02 * north


def hill(east, north):
    """North-east of the transmitter, so that a mirrored or a turned map shows."""
    return 300 + 40 * np.exp(-((east - 300) ** 2 + (north - 150) ** 2) / 200**2)


def level(height):
    return lambda east, north: np.full(east.shape, float(height))


def east_and_north(bearing, distance):
    return distance * np.sin(np.radians(bearing)), distance * np.cos(np.radians(bearing))


def position(bearing, distance, centre=(LATITUDE, LONGITUDE)):
    """The latitude and the longitude."""
    return EARTH.fwd(*np.array(np.broadcast_arrays(centre[1], centre[0], bearing, distance), float))[1::-1]


def write(path, heights, crs="EPSG:32616", cell=10.0, cells=200, centre=(LATITUDE, LONGITUDE), turn=0, **form):
    """`heights` takes metres east and north of the centre. `cell` is in the projection's unit."""
    projection = Transformer.from_crs("EPSG:4326", CRS(crs).to_2d(), always_xy=True)
    grid = rasterio.Affine.translation(*projection.transform(centre[1], centre[0])) @ rasterio.Affine.rotation(turn)
    grid = grid @ rasterio.Affine.scale(cell, -cell) @ rasterio.Affine.translation(-cells / 2, -cells / 2)
    x, y = grid @ np.meshgrid(np.arange(cells) + 0.5, np.arange(cells) + 0.5)
    longitude, latitude = projection.transform(x, y, direction="INVERSE")
    bearing, _, distance = EARTH.inv(0 * x + centre[1], 0 * x + centre[0], longitude, latitude)
    after = {name: form.pop(name) for name in ("units", "scales", "offsets") if name in form}
    form = {"driver": "GTiff", "dtype": "float32", "crs": None if form.pop("bare", False) else crs} | form
    with rasterio.open(path, "w", width=cells, height=cells, count=1, transform=grid, **form) as raster:
        raster.write(heights(*east_and_north(bearing, distance)).astype(form["dtype"]), 1)
        for name, value in after.items():
            setattr(raster, name, (value,))
    return str(path)


def site(elevation, **keys):
    return {"latitude_deg": LATITUDE, "longitude_deg": LONGITUDE, "elevation": elevation} | keys
