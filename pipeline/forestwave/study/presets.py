"""Named forests: the bundled ones, and preset files such as a fit writes."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from forestwave.errors import InputError, located, suggest
from forestwave.files import bundled, relative_to
from forestwave.parameters import DEFAULT_LAYERS, FOREST_SHAPE, check_layers, parameters_for
from forestwave.schema import Table, content_of, parse
from forestwave.study.values import Setting, named_sources, read_setting


class _PresetFile(Table):
    description: str = ""
    parameters: dict[str, Any]


@dataclass(frozen=True)
class Preset:
    description: str
    layers: tuple[str, ...]
    values: dict[str, float]

    def with_thicknesses(self) -> dict[str, float]:
        """The values, with each layer's thickness in place of a height and S/H."""
        values = dict(self.values)
        if set(FOREST_SHAPE) <= values.keys():
            height, ratio = (values.pop(name) for name in FOREST_SHAPE)
            values["trunk_thickness_m"] = height / (1 + ratio)
            values["canopy_thickness_m"] = height - values["trunk_thickness_m"]
        elif "forest_height_m" in values:
            shares = {name: values[name] for name in values if name.endswith("_thickness_m")}
            shares = shares or {f"{layer}_thickness_m": 1.0 for layer in self.layers if len(self.layers) == 1}
            if len(shares) == len(self.layers) and (total := sum(shares.values())):
                height = values.pop("forest_height_m")
                values |= {name: height * share / total for name, share in shares.items()}
        return values

    def with_shape(self) -> dict[str, float]:
        """The values, with a height and S/H in place of the two thicknesses."""
        values = dict(self.values)
        if self.layers == DEFAULT_LAYERS and {"canopy_thickness_m", "trunk_thickness_m"} <= values.keys():
            canopy, trunk = values.pop("canopy_thickness_m"), values.pop("trunk_thickness_m")
            values.setdefault("forest_height_m", canopy + trunk)
            values["s_over_h"] = canopy / trunk if trunk else float("inf")
        return values


def _read(source: Path | Mapping[str, Any]) -> Preset:
    content, _, _, place = content_of(source, "the dict")
    with located(place):
        file = parse(_PresetFile, content)
        given = dict(file.parameters)
        layers = check_layers(given.pop("layers", DEFAULT_LAYERS))
        table = {name: entry for name, entry in parameters_for(layers).items() if entry.role == "medium"}
        values = {}
        for name, value in given.items():
            if name not in table:
                raise InputError(f"'{name}' is not a parameter of a forest. {suggest(name, table)}")
            setting = read_setting(table[name], value)
            if setting.dimension:
                raise InputError(f"{name} has several values. A preset is one forest: give it one.")
            values[name] = setting.values[0]
    return Preset(file.description, layers, values)


@cache
def bundled_presets() -> dict[str, Preset]:
    return {path.stem: _read(path) for path in sorted((bundled("configs") / "forests").glob("*.toml"))}


def _load(source: Any, folder: Path) -> Preset:
    """A bundled preset, a file relative to `folder`, or a dict with a file's keys or with the parameters alone."""
    if isinstance(source, Mapping):
        with located("preset"):
            return _read(source if "parameters" in source else {"parameters": source})
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"preset = {source!r:.60} is not a name. Give a forest's name or a file's path.")
    name = os.fspath(source)
    if name.lower().endswith(".toml"):
        with located("preset"):
            return _read(relative_to(folder, name))
    if name not in bundled_presets():
        raise InputError(
            f"preset = '{name}' is not a bundled forest or a .toml file. {suggest(name, bundled_presets())}"
        )
    return bundled_presets()[name]


def load_presets(given: Any, folder: Path) -> tuple[Setting, list[Preset]]:
    """One preset or several, with their names."""
    names, sources = named_sources("preset", given)
    loaded = {name: _load(source, folder) for name, source in dict(zip(names.values, sources, strict=True)).items()}
    return names, [loaded[name] for name in names.values]
