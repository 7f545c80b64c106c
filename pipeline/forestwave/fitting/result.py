"""The outcome of a fit, and its two plain-text forms: result.json and a preset file."""

import json
import math
from dataclasses import asdict, dataclass, field
from typing import Any

import xarray as xr

from forestwave.fitting.inference.intervals import Estimate

RESULT_FORMAT = 1


@dataclass(frozen=True)
class FitResult:
    """All but `dataset` and `forest` are also the keys of result.json; docs/fitting.md describes them."""

    title: str
    points: int
    rms_db: float
    parameters: dict[str, Estimate]
    warnings: list[str]
    minima: list[dict[str, Any]]
    correlation: dict[str, dict[str, float]]
    start: dict[str, Any]
    log_distance_rms_db: float
    rows_left_out: dict[str, int]
    mcmc: dict[str, dict[str, Any]] | None
    forest: dict[str, Any] = field(repr=False)  # keywords for `compute`
    dataset: xr.Dataset = field(repr=False)  # what fit.nc holds

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json."""
        content = {name: value for name, value in vars(self).items() if name not in ("forest", "dataset")}
        content["parameters"] = {
            name: asdict(e) | {"interval_95": list(e.interval_95)} for name, e in self.parameters.items()
        }
        return content | {
            "forestwave_fit_format": RESULT_FORMAT,
            "forestwave_version": self.dataset.attrs["forestwave_version"],
        }


def preset_text(result: FitResult) -> str:
    description = f"Fitted in '{result.title}': {result.rms_db:.2f} dB rms over {result.points} rows"
    printable = "".join(character if character.isprintable() else " " for character in description)
    lines = [f"description = {json.dumps(printable, ensure_ascii=False)}", "", "[parameters]"]
    for name, value in result.forest.items():
        line = f"{name} = {'inf' if value == math.inf else json.dumps(value)}"
        if estimate := result.parameters.get(name):
            low, high = estimate.interval_95
            line += f"  # fitted; 95% from {low:.5g} to {high:.5g}" + (
                "" if estimate.determined else "; NOT determined"
            )
        lines.append(line)
    return "\n".join(lines) + "\n"
