"""A study: a checked grid of parameters, and the quantities wanted on it. Nothing here needs NumPy."""

import bisect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from forestwave.errors import InputError, located, suggest
from forestwave.files import read_toml
from forestwave.parameters import COINCIDENT_M, QUANTITIES
from forestwave.schema import Table, parse
from forestwave.study.resolve import resolve
from forestwave.study.values import Setting, show_values


class PlotOptions(Table):
    """A study's [plot] table, and the flags of `forestwave plot`."""

    kind: Literal["line", "map", "polar"] | None = None
    quantity: str | None = None
    x: str | None = None
    y: str | None = None
    hue: str | None = None
    style: str | None = None
    col: str | None = None
    row: str | None = None
    sel: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies defaults)

    def dimensions(self) -> dict[str, str]:
        """The dimensions that are named, by their role."""
        return {role: name for role in ("x", "y", "hue", "style", "col", "row") if (name := getattr(self, role))}


class _StudyFile(Table):
    title: str = ""
    description: str = ""
    quantities: Any = None
    parameters: dict[str, Any]
    plot: PlotOptions = PlotOptions.model_construct()


@dataclass(frozen=True)
class Study:
    layers: tuple[str, ...]
    settings: dict[str, Setting]
    quantities: tuple[str, ...]
    title: str = ""
    text: str = ""
    plot: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The dimensions, in the order in which they were given."""
        return {name: len(setting.values) for name, setting in self.settings.items() if setting.dimension == name}

    @property
    def points(self) -> int:
        return math.prod(self.sizes.values())

    @property
    def bytes_per_point(self) -> int:
        return sum(QUANTITIES[name].bytes_per_point for name in self.quantities)

    def describe(self, region: Sequence[slice]) -> str:
        """The swept values that a part of the cube covers."""
        cuts = zip(self.sizes, region, strict=True)
        return (
            "; ".join(f"{name} = {show_values(self.settings[name].values[cut], 2)}" for name, cut in cuts)
            or "the only point"
        )

    def differences(self, stored: "Study") -> list[str]:
        """In words, what would make this study's cube differ from a stored one's. Titles and order do not count."""

        def show(setting: Setting | None) -> str:
            if setting is None:
                return "not set"
            shown = show_values(setting.values, 6, digits=12)
            return f"[{shown}] along {setting.dimension}" if setting.dimension else shown

        def contrast(name: str) -> str:
            there, here = stored.settings.get(name), self.settings.get(name)
            if there and here and show(there) == show(here):  # They differ in what the short form leaves out.
                for place, (old, new) in enumerate(zip(there.values, here.values, strict=False), 1):
                    if old != new:
                        return f"value {place} of {name} is {old!r} there and {new!r} here"
            return f"{name} is {show(there)} there and {show(here)} here"

        names = {**self.settings, **stored.settings}
        found = [contrast(name) for name in names if self.settings.get(name) != stored.settings.get(name)]
        if self.layers != stored.layers:
            found = [f"layers are {list(stored.layers)} there and {list(self.layers)} here"]
        if set(self.quantities) != set(stored.quantities):
            found.append(f"quantities are {list(stored.quantities)} there and {list(self.quantities)} here")
        return found


def _check_quantities(given: Any) -> tuple[str, ...]:
    names = ["basic_loss_db"] if given is None else [given] if isinstance(given, str) else given
    names = names.tolist() if hasattr(names, "tolist") else names
    if not isinstance(names, Sequence) or not names:
        raise InputError(f"quantities must be a list of one name or more. Choose from: {', '.join(QUANTITIES)}.")
    for name in names:
        if not isinstance(name, str) or name not in QUANTITIES:
            raise InputError(f"quantities: {name!r} is not known. {suggest(name, QUANTITIES)}")
    return tuple(dict.fromkeys(names))


def _check_apart(distance: Setting, tx: Setting, rx: Setting) -> None:
    """Refuse a grid in which the antennas meet at any point."""

    def where_close(setting: Setting) -> Sequence[float]:
        tied = setting.dimension == distance.dimension
        return (
            [z for z, rho in zip(setting.values, distance.values, strict=True) if rho < COINCIDENT_M]
            if tied
            else setting.values
        )

    if min(distance.values) >= COINCIDENT_M:
        return
    tx_values, rx_values = where_close(tx), where_close(rx)
    if tx.dimension != rx.dimension:  # Every height meets every other, so try each with the nearest that it could meet.
        ordered = sorted(rx_values)
        rx_values = [ordered[min(bisect.bisect(ordered, z - COINCIDENT_M), len(ordered) - 1)] for z in tx_values]
    for one, other in zip(tx_values, rx_values, strict=True):
        if abs(one - other) < COINCIDENT_M:
            raise InputError(
                f"the antennas are coincident where distance_m = 0 and tx_height_m = rx_height_m = {one:g}, "
                "and the field there is infinite. Leave out that distance or that height."
            )


def make_study(parameters: Mapping[str, Any], quantities: Any = None, folder: Path = Path(), **about: Any) -> Study:
    """Check a study. Preset files are found relative to `folder`."""
    resolved = resolve(parameters, folder)
    _check_apart(*(resolved.settings[name] for name in ("distance_m", "tx_height_m", "rx_height_m")))
    return Study(resolved.layers, resolved.settings, _check_quantities(quantities), **about)


def _check_plot(plot: PlotOptions, study: Study) -> None:
    dimensions = [*study.sizes, "component"]
    for role, name in [*plot.dimensions().items(), *(("sel", name) for name in plot.sel)]:
        if name not in dimensions and name not in study.settings:
            raise InputError(f"[plot] {role}: '{name}' is not a dimension of this study. {suggest(name, dimensions)}")
    if plot.quantity not in (None, *study.quantities):
        raise InputError(
            f"[plot] quantity: '{plot.quantity}' is not computed. {suggest(plot.quantity, study.quantities)}"
        )


def read_study(path: Path) -> Study:
    content, text = read_toml(path)
    with located(path):
        if "free" in content and "data" in content:
            raise InputError("this describes a fit, not a study. Use `forestwave fit`.")
        file = parse(_StudyFile, content)
        if "quantities" in file.parameters:
            raise InputError("quantities stands under [parameters]. Move it to the top of the file.")
        plot = content.get("plot", {})
        study = make_study(file.parameters, file.quantities, path.parent, title=file.title, text=text, plot=plot)
        _check_plot(file.plot, study)
    return study
