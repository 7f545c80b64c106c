"""The chunks of a Zarr store, and the record that says which of them are done.

A chunk file proves nothing: it may be cut short, and Zarr reads a missing one as NaN. So each task writes its own
record, last, with the size and checksum of each of its files.
"""

import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import zarr

from forestwave.disks import obstacle_to_reading
from forestwave.errors import RunError
from forestwave.files import scratch_beside
from forestwave.parameters import QUANTITIES
from forestwave.study.compute.grid import Chunking
from forestwave.version import __version__

LEDGER = "_forestwave"
MANIFEST = f"{LEDGER}/manifest.json"

State = Literal["done", "missing", "damaged"]
Folder = Path | zipfile.Path

UNREADABLE = (OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile)


def raise_if_obstructed(error: Exception, cube: Folder) -> None:
    """An error in reading means damage only if nothing else, such as a permission, explains it."""
    netcdf = isinstance(cube, Path) and cube.is_file() and not zipfile.is_zipfile(cube)
    if obstacle := obstacle_to_reading(error, Path(str(cube)) if netcdf else None):
        raise RunError(f"{getattr(error, 'filename', None) or cube} cannot be read: {obstacle}.") from None


def checksum(file: Folder) -> list[int]:
    data = file.read_bytes()
    return [len(data), zlib.crc32(data)]


@dataclass(frozen=True)
class Store:
    root: Folder
    identity: str  # changes whenever a store is made anew at the same path
    chunking: Chunking
    quantities: tuple[str, ...]

    @classmethod
    def at(cls, root: Folder) -> "Store":
        manifest = json.loads((root / MANIFEST).read_text())
        chunking = Chunking(tuple(manifest["shape"]), tuple(manifest["chunk"]))
        return cls(root, manifest["identity"], chunking, tuple(manifest["quantities"]))

    def damaged_coordinates(self) -> Iterator[str]:
        for name, expected in json.loads((self.root / MANIFEST).read_text())["coordinates"].items():
            if not (self.root / name).exists() or checksum(self.root / name) != expected:
                yield name

    def _record_name(self, number: int) -> str:
        return f"{LEDGER}/done/{number // 1000}/{number}.json"

    def chunk_name(self, number: int, quantity: str) -> str:
        position = [*self.chunking.position(number), *([0] if QUANTITIES[quantity].vector else [])]
        return "/".join([quantity, "c", *map(str, position)])

    def inspect(self, number: int, thorough: bool = True) -> tuple[State, dict[str, int]]:
        """A chunk's state and its counts of warnings. Unless `thorough`, files are checked by their size alone."""
        file = self.root / self._record_name(number)
        if not file.exists():
            return "missing", {}
        try:
            record: dict[str, Any] = json.loads(file.read_text())
            for quantity in self.quantities:
                chunk, expected = self.root / self.chunk_name(number, quantity), record["files"][quantity]
                if thorough:
                    intact = checksum(chunk) == expected
                else:
                    intact = chunk.stat().st_size == expected[0] if isinstance(chunk, Path) else chunk.exists()
                if not intact:
                    return "damaged", {}
            return "done", record["notes"]
        except UNREADABLE as error:
            raise_if_obstructed(error, self.root)
            return "damaged", {}

    def write(self, number: int, arrays: Mapping[str, np.ndarray], notes: Mapping[str, int]) -> None:
        assert isinstance(self.root, Path)
        record = self.root / self._record_name(number)
        record.unlink(missing_ok=True)
        files = {}
        for quantity, values in arrays.items():
            file = self.root / self.chunk_name(number, quantity)
            file.unlink(missing_ok=True)  # Zarr might read a damaged chunk in order to merge with it.
            array = zarr.open_array(zarr.storage.LocalStore(self.root / quantity), mode="r+", zarr_format=3)
            # A chunk that is all NaN must be written too, and only a new array object takes that setting.
            whole = zarr.AsyncArray(array.metadata, array.store_path, config={"write_empty_chunks": True})  # type: ignore[call-overload]
            zarr.Array(whole)[self.chunking.region(number)] = values
            files[quantity] = checksum(file)
        record.parent.mkdir(parents=True, exist_ok=True)
        scratch = scratch_beside(record)
        scratch.write_text(json.dumps({"files": files, "notes": dict(sorted(notes.items())), "version": __version__}))
        scratch.replace(record)
