"""What lies at a path, and whether a cube may be written there. These checks need no numerical library."""

import json
import shutil
from pathlib import Path
from typing import Literal

from forestwave.errors import InputError
from forestwave.study.study import Study

_MAGIC = {b"\x89HDF": "netcdf", b"PK\x03\x04": "zip"}
MAPS = {".tif": "geotiff", ".tiff": "geotiff", ".kmz": "kmz"}
_ENDINGS = {".nc": "netcdf", ".zarr": "zarr", ".zip": "zip", ".csv": "csv"} | MAPS
COMPRESSION = 0.75  # Losses shrink to 70 or 80%. If the disk fills after all, the run can be resumed.


def cube_form(path: Path) -> str:
    """`zarr`, `zip` or `netcdf`."""
    if (path / "zarr.json").is_file():
        return "zarr"
    if not path.exists():
        raise InputError(f"{path}: no such cube. Check the name, or make it with `forestwave run`.")
    if path.is_file():
        with path.open("rb") as file:
            if form := _MAGIC.get(file.read(4)):
                return form
    raise InputError(f"{path}: this is not a forestwave cube. Name a .zarr folder, a .zarr.zip or a .nc file.")


def occupant(path: Path) -> Literal["nothing", "store", "other"]:
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return "nothing"
    try:
        return (
            "store" if "forestwave_format" in json.loads((path / "zarr.json").read_bytes())["attributes"] else "other"
        )
    except (OSError, ValueError, KeyError, TypeError):
        return "store" if (path / "_forestwave" / "manifest.json").is_file() else "other"


def check_target(study: Study, path: Path, overwrite: bool) -> None:
    """Refuse a path that holds something else, or a disk that is too small."""
    found = occupant(path)
    if found == "other":
        raise InputError(
            f"{path}: this exists and is not a forestwave store, so it is left alone. Choose another name."
        )
    if path.suffix.lower() in _ENDINGS.keys() - {".zarr"}:
        raise InputError(
            f"{path}: a run writes a .zarr folder. Run into one, then convert it with `forestwave export`."
        )
    if path.resolve() in (Path.cwd(), *Path.cwd().parents):
        raise InputError(
            f"{path}: a store cannot take the place of the current folder. Give it a name, such as cube.zarr."
        )
    if found == "store" and not overwrite:
        return
    needed = int(COMPRESSION * study.points * study.bytes_per_point)
    free = shutil.disk_usage(next(folder for folder in path.resolve().parents if folder.exists())).free
    if needed > free and found == "store":
        free += sum(file.stat().st_size for file in path.rglob("*"))
    if needed > free:
        raise InputError(
            f"{path}: the cube has {study.points:,} points and needs about {needed / 1e9:,.1f} GB, but the disk has "
            f"{free / 1e9:,.1f} GB free. Use fewer values or quantities, or another disk."
        )


def export_form(source: Path, target: Path, overwrite: bool) -> str:
    """The form that `target`'s name asks for, once it is clear that nothing would be lost by writing it."""
    cube_form(source)
    form = _ENDINGS.get(target.suffix.lower())
    if form is None:
        raise InputError(f"{target}: the ending does not name a format. Use .nc, .zarr, .zarr.zip, .csv, .tif or .kmz.")
    if target.resolve().is_relative_to(source.resolve()) or source.resolve().is_relative_to(target.resolve()):
        raise InputError(f"{target}: this is the cube itself, or one lies inside the other. Choose another name.")
    if target.exists() and not (occupant(target) != "other" if form == "zarr" else target.is_file()):
        raise InputError(
            f"{target}: this exists and is not an earlier export, so it is left alone. Choose another name."
        )
    if occupant(target) != "nothing" and not overwrite:
        raise InputError(f"{target}: this exists already. Choose another name, or replace it with --overwrite.")
    return form
