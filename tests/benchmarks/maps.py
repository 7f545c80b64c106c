"""A map's time and memory, and the cost of reading a fine raster."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import rasterio

import forestwave as fw
from forestwave.files import bundled, read_toml
from forestwave.study.study import read_study
from tests.benchmarks.common import CUBE, at_most, process_cost, seconds, show
from tests.land import finest_marches
from tests.sites.land import TENNESSEE

STUDY = bundled("studies") / "coverage.toml"
TARGETS = {150: 2.5, 915: 12}  # by frequency
LIDAR_CELLS = 10_400  # of 1 m, along each side


def some_bearings():
    content = read_toml(STUDY)[0]
    link = content["parameters"] | {"bearing_deg": np.arange(0, 360, 10), "site": TENNESSEE, "quantities": "margin_db"}

    def margins(frequency):
        return fw.compute(**link | {"frequency_mhz": frequency}).margin_db

    cube, *times = seconds(lambda: fw.compute(**CUBE), *(partial(margins, f) for f in TARGETS), rounds=3)
    for (frequency, target), spent in zip(TARGETS.items(), times, strict=True):
        show(f"36 bearings at {frequency} MHz on one core, with their cut", f"{spent:.1f} s")
        at_most("their time over the benchmark cube's", spent / cube, target)
        with finest_marches():
            finest = margins(frequency)
        moved = abs(margins(frequency) - finest)
        at_most("the median change from the finest marches, dB", moved.median().item(), 0.5)
        show("the change that 19 points in 20 stay within, dB", f"{moved.quantile(0.95).item():.2f}")


def study_with_lidar(folder):
    """The same study under an invented canopy of 1 m cells."""
    content, text = read_toml(STUDY)
    crs = "+proj=aeqd +lat_0={latitude_deg} +lon_0={longitude_deg} +datum=WGS84".format(**content["site"])
    grid = rasterio.Affine(1, 0, -LIDAR_CELLS / 2, 0, -1, LIDAR_CELLS / 2)
    form = {"crs": crs, "transform": grid, "dtype": "uint8", "tiled": True}
    with rasterio.open(folder / "lidar.tif", "w", "GTiff", LIDAR_CELLS, LIDAR_CELLS, 1, **form) as raster:
        raster.write(np.random.default_rng(0).integers(0, 40, raster.shape, np.uint8), 1)
    text = text.replace(content["site"]["forest_height"], "lidar.tif")
    path = folder / "lidar.toml"
    path.write_text(text.replace("tennessee-terrain", STUDY.with_name("tennessee-terrain").as_posix()))
    return path


def main():
    warnings.simplefilter("ignore", fw.ForestwaveWarning)
    some_bearings()
    show("cutting and checking the 360 profiles", f"{seconds(lambda: read_study(STUDY))[0]:.2f} s")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        whole, peak = process_cost("-m", "forestwave", "run", STUDY, "-o", folder / "map.zarr", "--workers", 2)
        show("the map on two workers, with start-up", f"{whole:.0f} s")
        at_most("the largest process of the run, MB", peak, 1000)
        for command, *flag, name in (("plot", "-o", "map.png"), ("export", "map.tif"), ("export", "map.kmz")):
            peak = process_cost("-m", "forestwave", command, folder / "map.zarr", *flag, folder / name)[1]
            at_most(f"writing {name}, MB", peak, 1000)
        script = "import sys; from forestwave.study.study import read_study; read_study(sys.argv[1])"
        spent, peak = process_cost("-c", script, study_with_lidar(folder))
        show("cutting them from 108 million cells of 1 m", f"{spent:.1f} s")
        at_most("the memory that takes, MB", peak, 1000)


if __name__ == "__main__":
    main()
