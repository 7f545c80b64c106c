"""The public functions. Each checks its input before it imports the numerical libraries, so mistakes answer at once."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr


def compute(*, quantities: Sequence[str] | str | None = None, **parameters: Any) -> "xr.Dataset":
    from forestwave.cube.study import make_study

    study = make_study(parameters, quantities)
    from forestwave.cube import memory

    return memory.compute(study)
fit=open=run=None
