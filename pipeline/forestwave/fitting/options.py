"""The tables and keys of a fit file, and their checks."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from forestwave.errors import InputError
from forestwave.parameters import ANTENNAS, LINK_GAIN, Parameter, parameters_for
from forestwave.schema import Table, parse
from forestwave.study.resolve import unknown_parameter
from forestwave.study.uncertain import Uncertain, is_uncertain, read_uncertain
from forestwave.tables.measurements import DataOptions

GAIN = LINK_GAIN.name
#: A fit leaves out this share of a normal value at each end, which puts the ends 3.3 deviations from the mean.
TAIL = 5e-4
_MOST_FREE = 8
_MOST_UNCERTAIN = 8


class Freedom(Table):
    """One entry under [free]."""

    min: float | None = None
    max: float | None = None
    per: str | None = None


class FitOptions(Table):
    """A fit file's [fit] table."""

    loss: Literal["linear", "huber", "soft_l1"] = "linear"
    loss_scale_db: Annotated[float, Field(gt=0)] = 3.0
    window_m: Annotated[float, Field(ge=0, le=10_000)] = 0.0
    effort: Annotated[float, Field(ge=0.1, le=100)] = 1.0
    mcmc_steps: Annotated[int, Field(ge=0, le=1_000_000)] = 0
    hold_out: str | None = None
    floor_db: Annotated[float, Field(ge=-500, le=500)] | None = None
    below_floor: Literal["missing", "clipped"] = "missing"


class FitFile(Table):
    title: str = ""
    description: str = ""
    site: Any = None
    parameters: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies defaults)
    data: Annotated[list[DataOptions], Field(min_length=1)]
    free: dict[str, Freedom] = {}  # noqa: RUF012
    fit: FitOptions = FitOptions.model_construct()


def parse_fit(content: Mapping[str, Any]) -> FitFile:
    if "quantities" in content or "plot" in content:
        raise InputError("this describes a study, not a fit. Use `forestwave run`.")
    tables = content.get("data", {})
    if hasattr(tables, "columns"):  # The DataFrame itself stands where [data] would.
        tables = {"file": tables}
    file = parse(FitFile, {**content, "data": tables if isinstance(tables, list) else [tables]})
    if file.fit.floor_db is None and "below_floor" in file.fit.model_fields_set:
        raise InputError("below_floor needs floor_db. Add under [fit] the weakest level that the receiver records.")
    if file.fit.floor_db is not None and file.fit.loss != "linear":
        raise InputError(
            f'floor_db assumes normal scatter, and cannot go with loss = "{file.fit.loss}". Remove one of the two.'
        )
    return file


def range_of(value: Uncertain) -> tuple[float, float]:
    low, high = value.quantile([0, 1] if value.mean is None else [TAIL, 1 - TAIL]).tolist()
    return low, high


def _bounds(name: str, entry: Freedom, table: dict[str, Parameter]) -> tuple[float, float]:
    if table[name].words is not None:
        raise InputError(f"{name} is a word, and cannot be free. Set it under [parameters].")
    if entry.per is not None:
        raise InputError(f"only {GAIN} can be free per value of a column. Remove `per` from {name}.")
    if entry.min is None or entry.max is None or not entry.min < entry.max:
        raise InputError(f"{name} needs a min, and a max above it, as in {{ min = 1.01, max = 1.5 }}.")
    table[name].check(entry.min)
    table[name].check(entry.max)
    return entry.min, entry.max


def read_free(file: FitFile, layers: tuple[str, ...]) -> dict[str, tuple[float, float]]:
    table, bounds = parameters_for(layers), {}
    for name, entry in file.free.items():
        if name == GAIN:
            if entry.min is not None or entry.max is not None:
                _bounds(name, entry.model_copy(update={"per": None}), table)
        elif name not in table:
            raise unknown_parameter(name, layers)
        elif name == "window_m":
            raise InputError("window_m cannot be free: a wider window always hides more. Set it under [fit].")
        else:
            bounds[name] = _bounds(name, entry, table)
    if len(bounds) > _MOST_FREE:
        raise InputError(
            f"{len(bounds)} parameters are free. The limit is {_MOST_FREE}, beyond which no search is global."
        )
    return bounds


def read_given(file: FitFile, layers: tuple[str, ...]) -> tuple[dict[str, Any], dict[str, Uncertain]]:
    """[parameters] as its plain values and its uncertain ones."""
    table, plain, uncertain = parameters_for(layers), {}, {}
    for name, value in file.parameters.items():
        if name not in (*table, "layers"):
            raise unknown_parameter(name, layers)
        if name == "layers" or (name in ("profile", *ANTENNAS) and not isinstance(value, list)):
            plain[name] = value
        elif is_uncertain(value):
            if name in file.free or name == "window_m":
                raise InputError(f"{name} cannot be uncertain{' and free' * (name in file.free)}. Give it one value.")
            uncertain[name] = read_uncertain(table[name], value)
        elif isinstance(value, list | dict) or getattr(value, "shape", None):
            raise InputError(
                f"{name} has several values. In a fit, give it one, take it from a column, or put it under [free]. "
                "If it is only roughly known, write { min = 2, max = 7 } or { mean = 25, sd = 4 }."
            )
        else:
            plain[name] = value
    for name, (low, high) in {name: range_of(value) for name, value in uncertain.items()}.items():
        if low == high:
            plain[name] = uncertain.pop(name).median
    if len(uncertain) > _MOST_UNCERTAIN:
        raise InputError(f"{len(uncertain)} values are uncertain. The limit is {_MOST_UNCERTAIN}; fix the surest.")
    if file.fit.window_m and plain.setdefault("window_m", file.fit.window_m) != file.fit.window_m:
        raise InputError("window_m has one value under [parameters] and another under [fit]. Remove one of the two.")
    return plain, uncertain
