"""From the parameters that a user gave to a complete, checked set: presets, defaults and followers filled in."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from forestwave.errors import InputError, suggest
from forestwave.parameters import DEFAULT_LAYERS, FOREST_SHAPE, Parameter, check_layers, parameters_for
from forestwave.study.presets import Preset, load_preset
from forestwave.study.values import Setting, read_setting

_THICKNESSES = ("canopy_thickness_m", "trunk_thickness_m")


@dataclass(frozen=True)
class Resolved:
    layers: tuple[str, ...]
    settings: dict[str, Setting]  # those that the user gave come first, in the user's order
    leaders: dict[str, str]  # followers of a parameter whose values are open


def unknown_parameter(name: str, layers: tuple[str, ...], also: Collection[str] = ()) -> InputError:
    if name == "s_over_h":
        instead = f"{layers[0]}_thickness_m" if layers else "layers"
        return InputError(
            f"{name} needs the layers {list(DEFAULT_LAYERS)}, and these are {list(layers)}. Set {instead} instead."
        )
    hint = suggest(name, ["layers", *parameters_for(layers), *also])
    if name in parameters_for((layer := name.partition("_")[0],)) and layer not in layers:
        hint = f"There is no layer '{layer}' among {list(layers)}. {hint}"
    return InputError(f"unknown parameter '{name}'. {hint}")


def choose_presets(given: Mapping[str, Any], folder: Path) -> tuple[tuple[str, ...], list[Preset]]:
    """The layers in force, and the presets that are named."""
    names = read_setting(parameters_for(())["preset"], given["preset"]).values if "preset" in given else ()
    presets = [load_preset(name, folder) for name in names]
    for name, preset in zip(names, presets, strict=True):
        if preset.layers != presets[0].layers:
            raise InputError(
                f"preset: '{names[0]}' has the layers {list(presets[0].layers)} and '{name}' has "
                f"{list(preset.layers)}. Only presets with the same layers can be swept."
            )
    return check_layers(given.get("layers", presets[0].layers if presets else DEFAULT_LAYERS)), presets


def _preset_settings(
    presets: list[Preset], dimension: str | None, layers: tuple[str, ...], taken: set[str]
) -> dict[str, Setting]:
    """What the presets add, with the forest's shape in the form that the user chose."""
    if layers != DEFAULT_LAYERS or taken.intersection(_THICKNESSES):
        forests = [preset.with_thicknesses() for preset in presets]
    elif taken.intersection(FOREST_SHAPE) or any("s_over_h" in preset.values for preset in presets):
        forests = [preset.with_shape() for preset in presets]
    else:
        forests = [preset.values for preset in presets]
    if len(layers) == 1 and "forest_height_m" in taken:  # It is the one layer's thickness.
        taken = taken | {f"{layers[0]}_thickness_m"}
    settings = {}
    for name, entry in parameters_for(layers).items():
        if name not in taken and any(name in forest for forest in forests):
            # An isotropic preset swept beside a uniaxial one has the same values in both directions.
            horizontal = name.replace("_vertical_", "_")
            values = tuple(
                forest.get(name, None if horizontal in taken else forest.get(horizontal, entry.default))
                for forest in forests
            )
            if None in values:
                raise InputError(f"preset: only some of the presets set {name}. Set it in all, or in the study.")
            settings[name] = Setting(values, dimension)
    return settings


def _leader(name: str, follows: Mapping[str, str]) -> str:
    chain = [name]
    while chain[-1] in follows:
        chain.append(follows[chain[-1]])
        if chain[-1] in chain[:-1]:
            raise InputError(f"{' follows '.join(chain)}, in a circle. Give one of them a value.")
    return chain[-1]


def _follows(parameter: Parameter, value: object, table: Mapping[str, Parameter]) -> bool:
    if parameter.words is not None or not isinstance(value, str) or not value.isidentifier():
        return False
    if value.lower() in ("inf", "infinity", "nan"):
        return False
    numeric = [name for name, entry in table.items() if entry.words is None]
    if value not in numeric:
        raise InputError(
            f"{parameter.name} = '{value}' is neither a number nor a parameter to follow. {suggest(value, numeric)}"
        )
    return True


def _two_shapes(one: str, other: str) -> InputError:
    return InputError(
        f"{one} and {other} both set the layers' thickness. "
        f"Give either {' and '.join(FOREST_SHAPE)}, or {' and '.join(_THICKNESSES)}."
    )


def _check_complete(present: set[str], layers: tuple[str, ...]) -> None:
    thicknesses = present.intersection(f"{layer}_thickness_m" for layer in layers)
    if "s_over_h" in present and thicknesses:
        raise _two_shapes("s_over_h", min(thicknesses))
    required = [name for name, entry in parameters_for(layers).items() if not entry.optional]
    if layers == DEFAULT_LAYERS and not thicknesses and present.intersection(FOREST_SHAPE):
        required = [*FOREST_SHAPE, *(name for name in required if name not in _THICKNESSES)]
    elif len(layers) == 1 and "forest_height_m" in present:
        required.remove(f"{layers[0]}_thickness_m")
    missing = [name for name in required if name not in present]
    if missing:
        of_forest = "preset" not in present and missing[-1].startswith("ground")
        remedy = ', or start from a preset such as "four-layer"' if of_forest else ""
        raise InputError(f"no value for {', '.join(missing)}. Give {'each' if missing[1:] else 'it'} one{remedy}.")


def resolve(given: Mapping[str, Any], folder: Path, open_names: Collection[str] = ()) -> Resolved:
    """Check and complete the parameters. Those in `open_names` get their values later, from a column or a fit."""
    layers, presets = choose_presets(given, folder)
    table = parameters_for(layers)
    settings, follows = {}, {}
    for name, value in given.items():
        if name == "layers":
            continue
        if name not in table:
            raise unknown_parameter(name, layers)
        if _follows(table[name], value, table):
            follows[name] = value
        else:
            settings[name] = read_setting(table[name], value)

    taken = {*settings, *follows, *open_names}
    if layers == DEFAULT_LAYERS and "forest_height_m" in taken and len(one := taken.intersection(_THICKNESSES)) == 1:
        raise _two_shapes("forest_height_m", min(one))  # Scaling it is seldom what one thickness and a total mean.
    if presets:
        settings |= _preset_settings(presets, settings["preset"].dimension, layers, taken)
    for name, entry in table.items():
        if entry.default is not None and not entry.optional and name not in taken:
            settings[name] = Setting((entry.default,))
    _check_complete(taken | settings.keys(), layers)

    leaders = {}
    for name in follows:
        leader = _leader(name, follows)
        if leader in open_names:
            leaders[name] = leader
        elif leader in settings:
            settings[name] = settings[leader]
            table[name].check(min(settings[name].values))
            table[name].check(max(settings[name].values))
        else:
            raise InputError(f"{name} follows {leader}, which has no value here. Give {leader} one.")
    return Resolved(layers, settings, leaders)
