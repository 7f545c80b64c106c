"""A whole map against its single paths, and the cost of reading a fine raster."""

import os
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import rasterio

import forestwave as fw
from forestwave.files import bundled, read_toml
from forestwave.study.study import read_study
from tests.benchmarks.common import at_most, process_cost, seconds, show

STUDY = bundled("studies") / "coverage.toml"
EVERY = 15  # degrees between the single paths that are timed
LIDAR_CELLS = 10_400  # of 1 m, along each side


def single_paths():
    """Seconds by the clock and of the processor for all the bearings, each by itself with its profile already cut."""
    content, profiles = read_toml(STUDY)[0], read_study(STUDY).settings["profile"].values
    link = {name: value for name, value in content["parameters"].items() if name != "bearing_deg"}
    fw.compute(profile=profiles[0], quantities=content["quantities"], **link)
    began = np.array([time.perf_counter(), time.process_time()])
    for profile in profiles[EVERY // 2 :: EVERY]:
        fw.compute(profile=profile, quantities=content["quantities"], **link)
    return ([time.perf_counter(), time.process_time()] - began) * EVERY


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
    (alone, processor), (cutting,) = single_paths(), seconds(lambda: read_study(STUDY))
    show("360 single paths of 5 km at 150 MHz in mountains, one core", f"{alone:.0f} s")
    show("cutting and checking their profiles", f"{cutting:.2f} s")
    with tempfile.TemporaryDirectory() as scratch:
        folder, before = Path(scratch), os.times().children_user
        whole, peak = process_cost("-m", "forestwave", "run", STUDY, "-o", folder / "map.zarr", "--workers", 2)
        show("the map on two workers, with start-up", f"{whole:.0f} s")
        at_most("the map's time over the single paths'", whole / alone, 1)
        show(
            "the map's processor time over the single paths'", f"{(os.times().children_user - before) / processor:.2f}"
        )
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
