"""The key to a plot's colours, dashes and marks."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from forestwave.report.plots import lines, maps
from forestwave.report.plots.view import View
from forestwave.report.style import colours, name_of, value_text

_MOST_ENTRIES = 12  # of a role
_LONGEST = 40  # characters


def _shortened(text: str) -> str:
    """Both ends stay, since names of files differ at the end."""
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST // 2 - 1]}…{text[-_LONGEST // 2 :]}"


def _role_entries(view: View, role: str) -> list[Artist]:
    coordinate, levels = view.data[view.roles[role]], view.levels(role)
    styles = lines.style_looks(view)
    if view.layout.kind == "bars":
        looks = [{"color": colour, "linewidth": 6, "alpha": 0.85} for colour in colours(len(levels))]
    elif role == "hue":
        looks = [{"color": colour} | styles[0] for colour in colours(len(levels))]
    else:
        looks = [{"color": "#444444"} | style for style in styles]
    shown = np.unique(np.linspace(0, len(levels) - 1, min(len(levels), _MOST_ENTRIES)).round().astype(int))
    entries = (Line2D([], [], label=_shortened(value_text(coordinate, levels[at])), **looks[at]) for at in shown)
    return [Line2D([], [], linestyle="", label=name_of(coordinate)), *entries]


def _mark_entries(view: View, incomplete: bool) -> list[Artist]:
    """What stands for the values that no axis or colour can show."""
    name = name_of(view.data["value"])
    words = {
        "+inf": "infinite loss" if view.is_loss else "infinite",
        "-inf": "no field" if name.endswith("field") else "−∞",
        "nan": "not computed, or undefined" if incomplete else "undefined (NaN)",
    }
    kinds = lines.off_scale(view.data["value"].values)
    if view.layout.kind == "map":
        return [Patch(facecolor=maps.FILLS[kind], label=words[kind]) for kind in kinds]
    look: dict[str, Any] = {"color": "#444444", "linestyle": "", "markersize": 5}
    marks = [Line2D([], [], marker=lines.MARKS[kind][0], label=words[kind], **look) for kind in kinds]
    return [*marks] if view.layout.kind == "line" else []


def _add_over_a_corner(figure: Figure, view: View, marks: list[Artist]) -> None:
    """For maps, whose colour bar has the side. It also names what their panels have labelled, such as the ground."""
    drawn = {artist.get_label(): artist for axes in figure.axes for artist in axes.get_legend_handles_labels()[0]}
    if handles := [*drawn.values(), *marks]:
        corner = figure.axes[len(view.levels("col")) - 1]
        lift = 1.08 if corner.get_title() or "col" in view.roles else 1
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, lift), "borderaxespad": 0.1}
        corner.legend(handles=handles, ncols=len(handles), fontsize=8, columnspacing=1, handlelength=1.4, **place)


def add_legend(figure: Figure, view: View, incomplete: bool) -> None:
    marks = _mark_entries(view, incomplete)
    if view.layout.kind == "map":
        _add_over_a_corner(figure, view, marks)
        return
    if lines.threshold_of(view.data, view) is not None:
        label = "sensitivity" if view.layout.quantity == "received_power_dbm" else "zero margin"
        marks.append(Line2D([], [], label=label, **lines.THRESHOLD))
    groups = [*(_role_entries(view, role) for role in ("hue", "style") if role in view.roles), marks]
    handles = [entry for group in filter(None, groups) for entry in (Line2D([], [], linestyle="", label=" "), *group)]
    if handles:
        figure.legend(handles=handles[1:], loc="outside right center")
