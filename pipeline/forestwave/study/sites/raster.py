"""A raster of heights in any projection and unit, read a window at a time as means over small squares."""

import re
from typing import NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError
from rasterio.enums import ColorInterp
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader
from rasterio.windows import Window
from scipy.ndimage import map_coordinates

from forestwave.errors import InputError
from forestwave.study.sites.earth import destinations
from forestwave.study.sites.site import Layer

#: The heights that can be true, in metres. Lidar leaves bare ground a little below 0.
POSSIBLE = {"elevation": (-500.0, 8900.0), "forest_height": (-5.0, 120.0)}

_METRES = {
    r"m|met(er|re)s?": 1.0,
    r"ft|f(oo|ee)t|international.?f(oo|ee)t": 0.3048,
    r"us.?(survey.?)?(ft|f(oo|ee)t)|(ft|f(oo|ee)t).?us": 1200 / 3937,
    r"dm|decimet(er|re)s?": 0.1,
    r"cm|centimet(er|re)s?": 0.01,
}
_TILE = 1024  # cells along the side of a window, and the most along that of a square


class Means(NamedTuple):
    """For each square: the mean of its sound cells in metres, and the shares of it that are not sound."""

    height: np.ndarray
    empty: np.ndarray
    impossible: np.ndarray
    stray: np.ndarray  # the mean of the impossible cells
    outside: np.ndarray  # whether its middle lies off the raster


def _integrals(cells: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Over boxes whose corners [row or column, box] need not be whole. Sums from the origin are bilinear in a cell."""
    if not cells.any():
        return np.zeros(low.shape[1])
    sums = np.zeros(np.add(cells.shape, 1))
    np.cumsum(cells.cumsum(axis=1, dtype=float), axis=0, out=sums[1:, 1:])
    corners = np.stack([high, low, [low[0], high[1]], [high[0], low[1]]], axis=1)
    return np.array([1, 1, -1, -1]) @ map_coordinates(sums, corners, order=1, mode="nearest")


class Raster:
    def __init__(self, layer: Layer, dataset: DatasetReader) -> None:
        self.layer, self._dataset, self.warnings = layer, dataset, list[str]()
        self._check_bands()
        self._crs, self._projection = self._read_projection()
        self._metres = self._read_unit()

    def error(self, text: str) -> InputError:
        return InputError(f"[site] {self.layer.key}: {self.layer.path}: {text}")

    def warn(self, text: str) -> None:
        self.warnings.append(f"{self.layer.path.name}: {text}")

    def _check_bands(self) -> None:
        if not self._dataset.count:
            raise self.error("this holds several rasters, or none. Copy the one that is meant with gdal_translate.")
        if self._dataset.colorinterp[0] == ColorInterp.red:
            raise self.error("this is a picture in colour. Name a raster whose cells are heights.")
        if len([kind for kind in self._dataset.colorinterp if kind != ColorInterp.alpha]) > 1:
            self.warn(f"the first of its {self._dataset.count} bands is used. Copy another with gdal_translate -b.")

    def _read_projection(self) -> tuple[CRS, Transformer]:
        remedy = "Find its EPSG code where it came from, and assign it: gdal_translate -a_srs EPSG:CODE OLD NEW.tif"
        if not self._dataset.crs:
            raise self.error(f"the raster has no projection (CRS), so its place on Earth is unknown. {remedy}")
        if self._dataset.transform.is_identity or self._dataset.transform.is_degenerate:
            raise self.error("the raster does not say where its cells lie. Georeference it, or warp it with gdalwarp.")
        try:
            crs = CRS.from_wkt(self._dataset.crs.to_wkt(version="WKT2_2019"))
            return crs, Transformer.from_crs("EPSG:4326", crs.to_2d(), always_xy=True)
        except ProjError:
            raise self.error(f"the raster's projection (CRS) is not tied to the Earth. {remedy}") from None

    def _read_unit(self) -> float:
        """Metres to a unit of height: as the study says, or else the band, or else the coordinate system."""
        key = f"{self.layer.key}_unit"
        if named := self.layer.unit or (self._dataset.units[0] or "").strip():
            for pattern, metres in _METRES.items():
                if re.fullmatch(pattern, named, re.IGNORECASE):
                    return metres
            raise self.error(f'its heights are in {named!r}, which is not known. Write {key} = "m", "ft" or "cm".')
        for axis in self._crs.axis_info:
            if axis.direction == "up":
                return axis.unit_conversion_factor
        if self._crs.is_projected and self._crs.axis_info[0].unit_conversion_factor != 1:
            self.warn(
                "its projection is in feet, but it does not give the unit of its heights. They are taken as metres. "
                f'Write {key} = "ft" under [site] if they are feet, or "m" to confirm.'
            )
        return 1.0

    def cells_at(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """[row or column, point], counted from the raster's corner. The first cell's middle is at one half."""
        x, y = self._projection.transform(longitude, latitude)
        if self._crs.is_geographic:  # The raster may run from 0° to 360°, or across 180°.
            middle = (self._dataset.bounds.left + self._dataset.bounds.right) / 2
            x = (x - middle + 180) % 360 + middle - 180
        back = ~self._dataset.transform
        with np.errstate(invalid="ignore"):  # A projection has no place for the far side of the Earth.
            return np.array([back.d * x + back.e * y + back.f, back.a * x + back.b * y + back.c])

    def holds(self, cells: np.ndarray) -> np.ndarray:
        return np.asarray(((cells >= 0) & (cells <= np.array(self._dataset.shape)[:, None])).all(axis=0))

    def cell_size(self, latitude: float, longitude: float) -> np.ndarray:
        """Metres of ground from one row to the next and from one column to the next, near a point."""
        cells = self.cells_at(*destinations(latitude, longitude, [0, 0, 90], [0, 1, 1]))
        return np.asarray(1 / np.hypot(*(cells[:, 1:] - cells[:, :1]).T))

    def extent(self) -> str:
        left, bottom, right, top = self._dataset.bounds
        west, south, east, north = self._projection.transform_bounds(left, bottom, right, top, direction="INVERSE")
        return f"latitudes {min(south, north):.4f} to {max(south, north):.4f} and longitudes {west:.4f} to {east:.4f}"

    def _read(self, start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Heights in metres, and which cells are empty. Many files do not declare their code for an empty cell."""
        try:
            cells = self._dataset.read(1, window=Window.from_slices(*zip(start, stop, strict=True)), masked=True)
        except RasterioError as error:
            raise self.error(f"the raster is damaged ({error.__cause__ or error}). Fetch it again.") from None
        empty = np.ma.getmaskarray(cells) | ~((cells.data > -9000) & (cells.data < 1e30))
        if cells.dtype.kind in "iu":
            empty |= cells.data == np.iinfo(cells.dtype).max
        heights = np.where(empty, 0, cells.data).astype(float)
        heights *= self._dataset.scales[0] * self._metres
        heights += self._dataset.offsets[0] * self._metres
        if self.layer.missing_m is None:
            return heights, empty
        return np.where(empty, self.layer.missing_m, heights), np.zeros_like(empty)

    def _totals(self, low: np.ndarray, high: np.ndarray) -> list[np.ndarray]:
        """Over boxes that lie close together: of the sound heights, the empty and impossible cells, and the strays."""
        start, stop = np.floor(low.min(axis=1)).astype(int), np.ceil(high.max(axis=1)).astype(int)
        heights, empty = self._read(start, stop)
        least, most = POSSIBLE[self.layer.key]
        impossible = ~empty & ((heights < least) | (heights > most))
        layers = (heights * ~(empty | impossible), empty, impossible, heights * impossible)
        return [_integrals(cells, low - start[:, None], high - start[:, None]) for cells in layers]

    def means(self, cells: np.ndarray, sides: np.ndarray) -> Means:
        """Over boxes centred on `cells`, with `sides` in rows and columns. Sides of 1 give bilinear interpolation."""
        inside = self.holds(cells)
        half, shape = np.minimum(sides, _TILE)[:, None] / 2, np.array(self._dataset.shape)[:, None]
        low, high = (cells - half).clip(0, shape), (cells + half).clip(0, shape)
        shares, points = np.zeros((4, cells.shape[1])), np.flatnonzero(inside)
        tile = np.array([self._dataset.width, 1]) @ (cells[:, points] // _TILE)
        order = np.argsort(tile, kind="stable")
        for own in np.split(points[order], np.flatnonzero(np.diff(tile[order])) + 1) if len(points) else ():
            shares[:, own] = self._totals(low[:, own], high[:, own]) / (high[:, own] - low[:, own]).prod(axis=0)
        total, empty, impossible, stray = shares
        height, stray = total / np.maximum(1 - empty - impossible, 1e-9), stray / np.maximum(impossible, 1e-9)
        return Means(height, empty.round(6), impossible.round(6), stray, ~inside)
