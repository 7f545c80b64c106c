"""What a cube says about itself, and the way back from a cube to its study. docs/format.md describes the result."""

import json
import math
import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from forestwave.errors import InputError
from forestwave.parameters import COMPONENTS, QUANTITIES, Parameter, Quantity, parameters_for
from forestwave.study.study import Study
from forestwave.study.values import Setting
from forestwave.version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 1

_CONVENTIONS = (
    "Time as exp(-i omega t). z points up from the ground. Fields are peak phasors of a short electric dipole of "
    "moment 1 A m. A point on an interface belongs to the layer below it; z = 0 belongs to what lies on the ground."
)
_LISTED = 1000  # values of a parameter that the attributes repeat; longer axes stand in their coordinate alone


class Coordinate(NamedTuple):
    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, str]


def describe(entry: Parameter | Quantity) -> dict[str, str]:
    return {"long_name": entry.label} | ({"units": entry.unit} if entry.unit else {})


@cache
def _versions() -> str:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "xarray", "zarr")}
    return json.dumps({"forestwave": __version__, "python": platform.python_version()} | libraries)


def provenance() -> dict[str, Any]:
    """The attributes that every file from forestwave carries."""
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return {
        "Conventions": "CF-1.11",
        "source": f"forestwave {__version__}",
        "history": f"{now} computed by forestwave {__version__}",
        "date_created": now,
        "forestwave_version": __version__,
        "forestwave_versions": _versions(),
        "forestwave_conventions": _CONVENTIONS,
    }


def _plain(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def attributes(study: Study) -> dict[str, Any]:
    parameters: dict[str, Any] = {"layers": study.layers}
    for name, setting in study.settings.items():
        listed = {"values": setting.values} if len(setting.values) <= _LISTED else {}
        parameters[name] = {"dimension": setting.dimension, **listed} if setting.dimension else setting.values[0]
    return {"title": study.title or "forestwave cube", **provenance()} | {
        "forestwave_format": FORMAT,
        "forestwave_study": study.text,
        "forestwave_parameters": json.dumps(_plain(parameters)),
        "forestwave_quantities": " ".join(study.quantities),
        "forestwave_plot": json.dumps(_plain(study.plot), default=str),
    }


def coordinates(study: Study) -> dict[str, Coordinate]:
    """Every parameter: a dimension, a coordinate along the dimension that it follows, or a scalar."""
    table, variables = parameters_for(study.layers), {}
    for name, setting in study.settings.items():
        values = np.array(setting.values, dtype=float if table[name].words is None else object)
        dimensions, data = ((setting.dimension,), values) if setting.dimension else ((), values.reshape(()))
        variables[name] = Coordinate(dimensions, data, describe(table[name]))
    if any(QUANTITIES[name].vector for name in study.quantities):
        variables["component"] = Coordinate(("component",), np.array(COMPONENTS, object), {"long_name": "component"})
    return variables


def dimensions_of(study: Study, quantity: str) -> tuple[str, ...]:
    return (*study.sizes, "component") if QUANTITIES[quantity].vector else tuple(study.sizes)


def variable_attributes(study: Study, quantity: str) -> dict[str, str]:
    """For a file, where the CF attribute `coordinates` marks the parameters that are not dimensions."""
    others = " ".join(name for name in study.settings if name not in study.sizes)
    return describe(QUANTITIES[quantity]) | {"coordinates": others}


def check_format(attrs: Mapping[str, Any]) -> None:
    found = attrs.get("forestwave_format")
    if not isinstance(found, int | np.integer) or found < 1:
        raise InputError("this is not a forestwave cube. Name one that `forestwave run` or `forestwave export` wrote.")
    if found > FORMAT:
        raise InputError(
            f"this cube has format {found}, from a newer forestwave; "
            f"version {__version__} reads up to format {FORMAT}. "
            "Upgrade forestwave."
        )


def study_of(cube: "xr.Dataset") -> Study:
    """The study that makes this cube. It needs no preset or other file, since the coordinates hold every value."""
    parameters = json.loads(cube.attrs["forestwave_parameters"])
    layers = tuple(parameters.pop("layers"))
    settings = {
        name: Setting(tuple(cube[name].values.ravel().tolist()), str(cube[name].dims[0]) if cube[name].dims else None)
        for name in parameters
    }
    for name, entry in parameters_for(layers).items():  # The cube may be older than a parameter.
        if entry.default is not None and not entry.optional:
            settings.setdefault(name, Setting((entry.default,)))
    quantities, plot = cube.attrs["forestwave_quantities"].split(), json.loads(cube.attrs["forestwave_plot"])
    return Study(layers, settings, tuple(quantities), cube.attrs["title"], cube.attrs["forestwave_study"], plot)
