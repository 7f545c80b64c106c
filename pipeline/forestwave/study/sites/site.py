"""The [site] table: where the transmitter stands, and the rasters of the land around it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from forestwave.errors import InputError, located
from forestwave.files import relative_to
from forestwave.parameters import Parameter
from forestwave.schema import Table, content_of, parse
from forestwave.study.values import Setting

BEARING = "bearing_deg"
#: The dimensions of a map.
FAN = (BEARING, "distance_m")
#: The coordinates under which a cube keeps its transmitter's place.
PLACE = {
    "site_latitude_deg": Parameter("site_latitude_deg", "transmitter latitude", "degree"),
    "site_longitude_deg": Parameter("site_longitude_deg", "transmitter longitude", "degree"),
}
Unit = Literal["m", "ft", "cm"]


class _SiteTable(Table):
    latitude_deg: Annotated[float, Field(ge=-90, le=90)]
    longitude_deg: Annotated[float, Field(ge=-180, le=360)]
    elevation: str
    forest_height: str | None = None
    elevation_unit: Unit | None = None
    forest_height_unit: Unit | None = None
    missing_elevation_m: Annotated[float, Field(ge=-500, le=8900)] | None = None
    missing_forest_height_m: Annotated[float, Field(ge=0, le=120)] | None = None
    step_m: Annotated[float, Field(ge=1, le=1000)] | None = None


@dataclass(frozen=True)
class Layer:
    """One raster, as the table names it."""

    key: str  # `elevation` or `forest_height`
    path: Path
    unit: Unit | None
    missing_m: float | None  # what its empty cells stand for


@dataclass(frozen=True)
class Site:
    place: dict[str, Setting]  # by the names in PLACE; along `row`, where rows have their own transmitters
    elevation: Layer
    forest_height: Layer | None
    step_m: float | None


def without_site() -> InputError:
    return InputError(
        f"{BEARING} picks a path through a [site], and there is none. Add one, or turn an antenna with azimuth_deg."
    )


def need_extra(purpose: str) -> None:
    if missing := [name for name in ("rasterio", "pyproj") if find_spec(name) is None]:
        raise InputError(
            f"{purpose} needs {' and '.join(missing)}, from the extra `maps`. Install it: pip install rasterio pyproj"
        )


def local_file(folder: Path, name: str) -> Path:
    """GDAL takes many a name for a service or a virtual file system, but none that is the full path of a real file."""
    if re.match(r"[/\\]+vsi[a-z0-9_]+[/\\?]", name, re.IGNORECASE):
        raise InputError(
            f"{name}: this is one of GDAL's virtual file systems, and forestwave reads only local files. "
            "Download or unpack the raster, and name the file."
        )
    path = relative_to(folder, name)
    if not path.exists():
        raise InputError(f"{path}: no such file. Check the name and the folder.")
    return path


def _layer(table: _SiteTable, key: str, folder: Path) -> Layer:
    with located(f"[site] {key}"):
        path = local_file(folder, getattr(table, key))
    return Layer(key, path, getattr(table, f"{key}_unit"), getattr(table, f"missing_{key}_m"))


def read_site(given: Any, folder: Path) -> Site:
    """The rasters are found relative to `folder`, but not yet opened."""
    if isinstance(given, Site):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f"site = {given!r:.60} is not a table. Give it latitude_deg, longitude_deg and elevation.")
    with located("[site]"):
        table = parse(_SiteTable, content_of(given).content)
    elevation = _layer(table, "elevation", folder)
    canopy = None if table.forest_height is None else _layer(table, "forest_height", folder)
    need_extra("[site]")
    place = (Setting((float(angle),)) for angle in (table.latitude_deg, table.longitude_deg))
    return Site(dict(zip(PLACE, place, strict=True)), elevation, canopy, table.step_m)
