"""An empty store for a study: all its metadata and coordinates, written once, and no chunks."""

import json
import math
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import LocalStore

from forestwave.cube.metadata import Coordinate, coordinates, dimensions_of, unattached, variable_attributes
from forestwave.cube.store import LEDGER, MANIFEST, checksum
from forestwave.parameters import COMPONENTS, QUANTITIES
from forestwave.study.compute.grid import Chunking
from forestwave.study.study import Study

#: For the quantities. The checksum makes even a plain reader refuse a damaged chunk.
COMPRESSORS = (BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"), Crc32cCodec())
#: By NumPy's kind of a coordinate: its type in Zarr, and its fill value.
_TYPES: dict[str, tuple[Any, Any]] = {"O": (str, ""), "i": ("int64", -1), "f": ("float64", math.nan)}


def create_store(path: Path, study: Study, chunking: Chunking, attrs: Mapping[str, Any]) -> None:
    """Write to a path that nothing else is reading; the caller renames it into place."""
    variables = coordinates(study)
    group = zarr.create_group(LocalStore(path), zarr_format=3, attributes={**attrs, **unattached(variables)})
    for name, variable in variables.items():
        _write_coordinate(group, name, variable)
    sums = {
        file.relative_to(path).as_posix(): checksum(file) for file in sorted(path.glob("*/**/*")) if _is_chunk(file)
    }

    for name in study.quantities:
        vector = (len(COMPONENTS),) if QUANTITIES[name].vector else ()
        group.create_array(
            name,
            shape=chunking.shape + vector,
            chunks=chunking.chunk + vector,
            dtype="complex128" if vector else "float64",
            fill_value=complex(math.nan, math.nan) if vector else math.nan,
            compressors=COMPRESSORS,
            dimension_names=dimensions_of(study, name),
            attributes=dict(variable_attributes(study, name)),
        )
    group.create_group(LEDGER)  # As a group, the folder of records is passed over by readers without a warning.
    manifest = {"identity": uuid.uuid4().hex, "shape": chunking.shape, "chunk": chunking.chunk}
    (path / MANIFEST).write_text(json.dumps(manifest | {"quantities": study.quantities, "coordinates": sums}))
    # A chunk lost in a power cut is computed again, but these files could not be.
    for file in path.rglob("*"):
        if file.is_file():
            with file.open("rb+") as handle:
                os.fsync(handle.fileno())


def _is_chunk(file: Path) -> bool:
    return file.is_file() and file.name != "zarr.json"


def _write_coordinate(group: zarr.Group, name: str, variable: Coordinate) -> None:
    dtype, fill = _TYPES[variable.values.dtype.kind]
    array = group.create_array(
        name,
        shape=variable.values.shape,
        chunks=variable.values.shape,
        dtype=dtype,
        fill_value=fill,
        dimension_names=variable.dims,
        attributes=dict(variable.attrs),
    )
    array[...] = variable.values
