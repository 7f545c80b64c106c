"""A cube computed in memory, in this process."""

import xarray as xr

from forestwave.cluster.memory import available_bytes
from forestwave.cube.metadata import attributes, coordinates, describe, dimensions_of
from forestwave.errors import InputError
from forestwave.parameters import QUANTITIES
from forestwave.study.compute.grid import Grid
from forestwave.study.notes import band_note, engine_notes, warn_all
from forestwave.study.study import Study


def compute(study: Study) -> xr.Dataset:
    needed = study.points * study.bytes_per_point
    if needed > 1e8 and needed > 0.9 * available_bytes():
        raise InputError(
            f"the cube has {study.points:,} points and needs {needed / 1e9:,.1f} GB of memory, but only "
            f"{available_bytes() / 1e9:.1f} GB is free. Use fewer values, or write it to disk with forestwave.run."
        )
    grid = Grid.of(study)
    arrays = grid.allocate()
    counts = grid.evaluate(arrays)
    warn_all(band_note(study.settings) + engine_notes(counts, study.points))
    data = {name: (dimensions_of(study, name), array, describe(QUANTITIES[name])) for name, array in arrays.items()}
    coords = {name: xr.Variable(*coordinate, fastpath=True) for name, coordinate in coordinates(study).items()}
    return xr.Dataset(data, coords, attributes(study))
