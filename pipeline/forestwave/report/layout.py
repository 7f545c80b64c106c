"""Decides what a plot shows: which dimension goes where, and which slice of the cube that takes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from forestwave.errors import InputError, suggest, warn
from forestwave.parameters import COMPONENTS, QUANTITIES
from forestwave.study.study import PlotOptions, Study
from forestwave.study.values import show_values

_BEST_X = ("distance_m", "frequency_mhz", "azimuth_deg", "s_over_h", "rx_height_m", "tx_height_m", "tilt_deg")
#: The most values that each role shows. More are thinned, unless the dimension was chosen unasked and can be fixed.
_MOST = {"x": 20_000, "y": 1_000, "hue": 40, "style": 4, "col": 6, "row": 6}
_MAP_FROM = 13  # values on a second axis


@dataclass(frozen=True)
class Layout:
    kind: str
    quantity: str
    roles: dict[str, str]  # dimensions, by role
    index: dict[str, Any]  # for isel: a position, or a list of them
    unasked: list[str]  # dimensions that had to be fixed at a value of our choosing


def _find(name: str, values: tuple[Any, ...], wanted: Any) -> int:
    choices = f"It has {show_values(values, 12)}."
    if isinstance(values[0], str):
        if wanted not in values:
            raise InputError(f"--sel {name}: the cube has no '{wanted}'. {choices}")
        return values.index(wanted)
    try:
        number = float(wanted)
    except (TypeError, ValueError):
        raise InputError(f"--sel {name}: {wanted!r} is not a number. {choices}") from None
    if number in values:
        return values.index(number)
    nearest = int(np.argmin(np.abs(np.array(values) - number))) if math.isfinite(number) else 0
    if not math.isclose(values[nearest], number, rel_tol=1e-3):
        if not min(values) < number < max(values):
            raise InputError(f"--sel {name}: {number:g} lies outside the cube. {choices}")
        warn(f"the cube has no {name} = {number:g}. The plot shows the nearest, {values[nearest]:g}.")
    return nearest


def _merge(stored: PlotOptions, flags: PlotOptions) -> PlotOptions:
    """Flags win over the study's table, and take their dimensions away from whatever it did with them."""
    claimed = set(flags.dimensions().values())
    kept = {role: None for role, name in stored.dimensions().items() if name in claimed}
    kept |= {"kind": None} if flags.x or flags.y else {}
    kept |= {"y": None} if flags.hue or flags.kind in ("line", "polar") else {}
    kept |= {"hue": None, "style": None} if flags.y or flags.kind == "map" else {}
    sel = {name: value for name, value in stored.sel.items() if name not in claimed} | flags.sel
    return stored.model_copy(update=kept | flags.model_dump(exclude_none=True) | {"sel": sel})


def _choose_roles(options: PlotOptions, roles: dict[str, str], values: dict[str, list[Any]]) -> str:
    """Fill `roles` from the dimensions that still have several `values`, and return the kind of plot."""

    def spare() -> list[str]:
        return [
            name for name, own in values.items() if len(own) > 1 and name not in roles.values() and name != "component"
        ]

    def numeric() -> list[str]:
        names = [name for name in spare() if not isinstance(values[name][0], str)]
        return sorted(names, key=lambda name: (-min(len(values[name]), 20), (*_BEST_X, name).index(name)))

    if "x" not in roles and (
        candidates := [n for n in numeric() if n.endswith("_deg") or options.kind != "polar"] or spare()
    ):
        roles["x"] = candidates[0]
    turns = roles.get("x") == "azimuth_deg" and np.ptp(values["azimuth_deg"]) >= 180
    broad = bool(numeric()) and len(values[numeric()[0]]) >= _MAP_FROM and not roles.keys() & {"hue", "style"}
    kind = options.kind or ("map" if "y" in roles else "polar" if turns else "map" if broad else "line")
    if kind == "polar" and not roles.get("x", "").endswith("_deg"):
        raise InputError(
            "a polar plot needs an angle to go round. Sweep azimuth_deg or tilt_deg, or choose another --kind."
        )
    if kind == "map" and "y" not in roles:
        if not spare():
            raise InputError("a map needs two dimensions with several values. Choose another --kind.")
        roles["y"] = (numeric() or spare())[0]
    if unused := roles.keys() & ({"hue", "style"} if kind == "map" else {"y"}):
        raise InputError(f"a {kind} plot has no --{min(unused)}. Leave it out, or choose another --kind.")

    if kind != "map" and "model" in spare() and "style" not in roles and (len(spare()) > 1 or "hue" in roles):
        roles["style"] = "model"
    if kind != "map" and "hue" not in roles and spare():
        roles["hue"] = max(spare(), key=lambda name: len(values[name]) if len(values[name]) <= 8 else 0)
    for role in ("col", "row"):
        if role not in roles and (few := [name for name in spare() if len(values[name]) <= 4]):
            roles[role] = few[0]
    return kind


def plan(study: Study, flags: PlotOptions) -> Layout:
    options = _merge(PlotOptions.model_construct(**study.plot), flags)
    quantity = options.quantity or study.quantities[0]
    if quantity not in study.quantities:
        raise InputError(f"--quantity: the cube has no '{quantity}'. {suggest(quantity, study.quantities)}")
    coordinates = {name: (setting.dimension, setting.values) for name, setting in study.settings.items()}
    coordinates |= {"component": ("component", COMPONENTS)} if QUANTITIES[quantity].vector else {}
    index = {name: list(range(len(own))) for name, (dimension, own) in coordinates.items() if dimension == name}

    for name, wanted in options.sel.items():
        if name not in coordinates:
            raise InputError(f"--sel: the cube has no parameter '{name}'. {suggest(name, index or coordinates)}")
        dimension, own = coordinates[name]
        found = [_find(name, own, item) for item in (wanted if isinstance(wanted, list) else [wanted])]
        index |= {dimension: found} if dimension else {}
    roles: dict[str, str] = {}
    for role, name in options.dimensions().items():
        dimension = coordinates.get(name, (None,))[0]
        if dimension is None:
            hint = suggest(name, index) if index else "It has none."
            raise InputError(f"--{role}: '{name}' is not a dimension of the cube. {hint}")
        if dimension in roles.values():
            raise InputError(f"--{role}: '{name}' has another place in the plot already. Give each dimension one.")
        roles[role] = dimension
    kind = _choose_roles(options, roles, {name: [coordinates[name][1][at] for at in index[name]] for name in index})

    unasked, chosen = [], dict[str, Any]()
    role_of = {name: role for role, name in roles.items()}
    for name, positions in index.items():
        if name in role_of:
            if role_of[name] in ("x", "y") and not isinstance(coordinates[name][1][0], str):
                positions = sorted(positions, key=coordinates[name][1].__getitem__)
            most = _MOST["y"] if kind == "map" and role_of[name] == "x" else _MOST[role_of[name]]
            if len(positions) > most:
                warn(f"the plot shows {most:,} of the {len(positions):,} values of {name}. Choose others with --sel.")
                positions = [positions[at] for at in np.linspace(0, len(positions) - 1, most).round().astype(int)]
            chosen[name] = positions
        elif name == "component" and len(positions) > 1:
            chosen[name] = positions  # The plot shows their norm.
        else:
            chosen[name] = positions[(len(positions) - 1) // 2]
            unasked += [name] if len(positions) > 1 else []
    return Layout(kind, quantity, roles, chosen, unasked)
