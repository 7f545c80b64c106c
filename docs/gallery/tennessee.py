"""Writes the two rasters of the bundled study `coverage` into studies/.

The terrain is matplotlib's sample `jacksboro_fault_dem`, unchanged. The canopy is invented.
"""

from pathlib import Path

import numpy as np
import rasterio
from matplotlib.cbook import get_sample_data
from scipy.ndimage import gaussian_filter

CELL_M = (92.5, 74.5)  # three seconds of arc, to the north and to the east


def invented_canopy(ground: np.ndarray) -> np.ndarray:
    """Fields on the level floors of the valleys, and elsewhere trees that are shorter on the heights."""
    slope = gaussian_filter(np.hypot(*np.gradient(ground, *CELL_M)), 1.5)
    return np.where((slope < 0.09) & (ground < 400), 0, np.interp(ground, [400, 1000], [22, 16])).round()


def main() -> None:
    sample = get_sample_data("jacksboro_fault_dem.npz")
    ground = sample["elevation"]
    north = max(sample["ymin"], sample["ymax"])  # The sample has the two exchanged.
    grid = rasterio.Affine(sample["dx"], 0, sample["xmin"], 0, -sample["dy"], north)
    form = {"crs": "EPSG:4326", "transform": grid, "compress": "deflate", "predictor": 2, "blockysize": len(ground)}
    rasters = {
        "tennessee-terrain": (ground, "Elevation near Jacksboro, Tennessee, from matplotlib's sample data"),
        "tennessee-invented-canopy": (invented_canopy(ground.astype(float)).astype("uint8"), "Invented forest heights"),
    }
    for name, (cells, description) in rasters.items():
        path = Path(__file__).parents[2] / "studies" / f"{name}.tif"
        with rasterio.open(path, "w", "GTiff", *cells.shape[::-1], 1, dtype=cells.dtype, **form) as raster:
            raster.write(cells, 1)
            raster.units, raster.descriptions = ("m",), (description,)


if __name__ == "__main__":
    main()
