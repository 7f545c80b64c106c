"""The tables and keys of a fit file."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from forestwave.errors import InputError
from forestwave.schema import Table, parse
from forestwave.tables.measurements import DataOptions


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
