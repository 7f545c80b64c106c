"""Opens a cube in any of its forms: a Zarr store, a zipped one, or netCDF4."""

import json
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from forestwave.cube.metadata import check_format, describe, study_of
from forestwave.cube.store import LEDGER, UNREADABLE, State, Store
from forestwave.cube.target import cube_form
from forestwave.errors import InputError, RunError, located, warn
from forestwave.parameters import QUANTITIES
from forestwave.study.grid import Chunking, Grid, Region
from forestwave.study.study import Study

#: The attribute in which a netCDF file keeps what a store keeps in its records.
PROGRESS = "forestwave_progress"
PARTS = ("_real", "_imag")


@dataclass
class Survey:
    """The chunks that are not done, by number, and the warnings counted in those that are."""

    faults: dict[int, State] = field(default_factory=dict)
    notes: Counter[str] = field(default_factory=Counter)


def _complex(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    joined = np.asarray(real).astype(complex)  # Arithmetic would spread a NaN or an infinity to the other part.
    joined.imag = imaginary
    return joined


def _join_parts(data: xr.Dataset) -> xr.Dataset:
    """Complex fields, from the two real variables that netCDF holds for each."""
    for name, quantity in QUANTITIES.items():
        if (names := [name + part for part in PARTS])[0] in data:
            joined = xr.apply_ufunc(
                _complex, *(data[part] for part in names), dask="parallelized", output_dtypes=[complex]
            )
            joined.attrs = describe(quantity)
            data = data.drop_vars(names).assign({name: joined})
    return data


@dataclass(frozen=True)
class Cube:
    path: Path
    raw: xr.Dataset  # lazy, without Dask, as the file holds it
    study: Study
    chunking: Chunking
    store: Store | None

    @property
    def has_records(self) -> bool:
        """A cube that xarray saved has none."""
        return self.store is not None or PROGRESS in self.raw.attrs

    def read(self, quantity: str, index: dict[str, Any]) -> xr.DataArray:
        """Load one slice."""
        names = [name for name in (quantity, *(quantity + part for part in PARTS)) if name in self.raw]
        try:
            return _join_parts(self.raw[names].isel(index, missing_dims="ignore").load())[quantity]
        except (*UNREADABLE, RuntimeError) as error:
            raise RunError(
                f"{self.path}: the cube is damaged ({error}). `forestwave verify` names the chunks."
            ) from None

    def read_region(self, region: Region) -> dict[str, np.ndarray]:
        index = dict(zip(self.study.sizes, region, strict=True))
        return {name: self.read(name, index).transpose(*index, ...).values for name in self.study.quantities}

    def lazy(self) -> xr.Dataset:
        """The whole cube, as Dask arrays in the file's own chunks."""
        chunks = dict(zip(self.study.sizes, self.chunking.chunk, strict=True))
        data = _join_parts(self.raw.assign({name: array.variable.chunk(chunks) for name, array in self.raw.items()}))
        data.set_close(self.raw.close)
        return data

    def survey(self, thorough: bool) -> Survey:
        survey = Survey()
        if self.store is not None:
            for number in range(len(self.chunking)):
                state, notes = self.store.inspect(number, thorough)
                survey.notes.update(notes)
                if state != "done":
                    survey.faults[number] = state
            return survey
        progress = json.loads(self.raw.attrs.get(PROGRESS, "{}"))
        survey.notes.update(progress.get("notes", {}))
        survey.faults = {
            number: "missing" for first, last in progress.get("missing", []) for number in range(first, last + 1)
        }
        for number in range(len(self.chunking) if thorough else 0):
            try:
                self.read_region(self.chunking.region(number))
            except RunError:
                survey.faults[number] = "damaged"
        return survey

    def warn_if_incomplete(self) -> None:
        states = Counter(self.survey(thorough=False).faults.values())
        if states:
            damaged = f", and {states['damaged']:,} of them are damaged" if states["damaged"] else ""
            warn(
                f"{self.path} is incomplete: {states.total():,} of {len(self.chunking):,} chunks are not "
                f"done{damaged}. Cells not yet computed read as NaN. Run the study again to finish it."
            )


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    try:
        with located(path):
            yield
    except InputError:
        raise
    except (*UNREADABLE, RuntimeError, AttributeError) as error:
        raise RunError(
            f"{path}: the cube is damaged and cannot be opened ({error}). Restore it, or run its study anew."
        ) from None


def open_cube(path: Path) -> Cube:
    form, path = cube_form(path), path.absolute()
    with _reporting_damage(path):
        store = None
        if form == "netcdf":
            raw = xr.open_dataset(path, engine="netcdf4", cache=False)
            check_format(raw.attrs)
        else:
            root = path if form == "zarr" else zipfile.Path(path)
            described = root / "zarr.json"
            check_format(json.loads(described.read_bytes()).get("attributes", {}) if described.exists() else {})
            if (root / LEDGER).exists():
                store = Store.at(root)
                for name in store.damaged_coordinates():
                    raise ValueError(f"{name} fails its checksum")
            source: Any = path if form == "zarr" else zarr.storage.ZipStore(path, mode="r")
            raw = xr.open_dataset(source, engine="zarr", consolidated=False, zarr_format=3, cache=False)
        # Words as Python strings, which every version of NumPy, pandas and netCDF4 handles alike.
        words = {name: array.variable.astype(object) for name, array in raw.coords.items() if array.dtype.kind in "UT"}
        closer, raw = raw.close, raw.assign_coords(words)
        raw.set_close(closer)
        study = study_of(raw)
        present = tuple(name for name in study.quantities if name in raw or all(name + part in raw for part in PARTS))
        if not present or (store and present != study.quantities):
            raise ValueError(f"{min(set(study.quantities) - set(present))} is gone")
        study = replace(study, quantities=present)
        shape, progress = tuple(study.sizes.values()), json.loads(raw.attrs.get(PROGRESS, "{}"))
        # A cube that xarray saved may be only a part of the one that it came from.
        chunk = progress["chunk"] if progress.get("shape") == list(shape) else Grid.of(study).chunk_shape()
        return Cube(path, raw, study, store.chunking if store else Chunking(shape, tuple(chunk)), store)
