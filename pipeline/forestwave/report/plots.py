"""Draws a slice of a cube as lines, maps or polar patterns."""

import itertools
import logging
import textwrap
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from forestwave.cube.reading import open_cube
from forestwave.errors import located, warn
from forestwave.files import written_beside
from forestwave.parameters import names_with
from forestwave.report.layout import Layout, plan
from forestwave.report.style import COLOUR_MAP, COLOURS, DASHES, Scale, axis_label, house_style, name_of, value_text
from forestwave.study.study import PlotOptions

log = logging.getLogger("forestwave")


def _real(data: xr.DataArray, layout: Layout) -> xr.DataArray:
    """What is drawn: a field's size in dB, and in a polar plot power relative to the strongest."""
    attrs, is_field = dict(data.attrs), data.dtype.kind == "c"
    with np.errstate(divide="ignore"):
        if is_field:
            power = abs(data) ** 2
            if "component" in data.dims and "component" not in layout.roles.values():
                power = power.sum("component", skipna=False)
            data = power.copy(data=10 * np.log10(power.values))
            attrs["units"] = f"dB re 1 {attrs['units']}"
    if layout.kind == "polar" and (is_field or layout.quantity.endswith("loss_db")):
        level = data if is_field else -data
        data = 10 ** (
            (level - level.max([name for role, name in layout.roles.items() if role not in ("col", "row")])) / 10
        )
        attrs = {"long_name": "power relative to the strongest in its panel"}
    return data.where(np.isfinite(data)).drop_attrs(deep=False).assign_attrs(attrs)


def _each(data: xr.DataArray, dimension: str | None) -> list[xr.DataArray]:
    return [data] if dimension is None else [data.isel({dimension: at}) for at in range(data.sizes[dimension])]


def _colours(count: int) -> list[Any]:
    return list(COLOURS) if count <= len(COLOURS) else list(mpl.colormaps[COLOUR_MAP](np.linspace(0, 0.92, count)))


def _draw_lines(axes: Any, panel: xr.DataArray, layout: Layout) -> None:
    x = layout.roles.get("x")
    scale = Scale.of(panel[x or "distance_m"])
    positions = np.radians(scale.coordinate.values) if layout.kind == "polar" else scale.positions
    hues = _each(panel, layout.roles.get("hue"))
    for colour, hue in zip(_colours(len(hues)), hues, strict=False):
        for dashes, line in zip(DASHES, _each(hue, layout.roles.get("style")), strict=False):
            values = line.values.ravel()
            known = np.pad(np.isfinite(values), 1)
            marked = (len(values) <= 12) | np.isin(positions, list(scale.named)) | ~(known[:-2] | known[2:])
            axes.plot(
                positions, values, color=colour, linestyle=dashes, marker="o", markersize=3.5, markevery=marked.tolist()
            )
    axes.grid(True)
    if layout.kind == "polar":
        axes.set_xlabel(axis_label(scale.coordinate))
        axes.set_rlabel_position(112)
        axes.tick_params(axis="y", labelsize=8, colors="#666666")
    else:
        scale.apply(axes, "x")
        axes.set_ylabel(axis_label(panel))


def _draw_map(axes: Any, panel: xr.DataArray, layout: Layout, limits: np.ndarray) -> Any:
    x, y = (Scale.of(panel[layout.roles[role]]) for role in "xy")
    values = panel.transpose(layout.roles["y"], layout.roles["x"]).values
    mesh = axes.pcolormesh(
        x.edges(), y.edges(), values, cmap=COLOUR_MAP, vmin=limits[0], vmax=limits[1], rasterized=True
    )
    x.apply(axes, "x")
    y.apply(axes, "y")
    return mesh


def _legend(figure: Figure, data: xr.DataArray, layout: Layout) -> None:
    handles: list[Line2D] = []
    for role in ("hue", "style"):
        if role in layout.roles:
            coordinate = data[layout.roles[role]]
            looks: list[dict[str, Any]] = (
                [{"color": colour} for colour in _colours(coordinate.size)]
                if role == "hue"
                else [{"color": "#444444", "linestyle": dashes} for dashes in DASHES]
            )
            entries = list(zip(coordinate.values.tolist(), looks, strict=False))
            handles.append(Line2D([], [], linestyle="", label=("\n" if handles else "") + name_of(coordinate)))
            for at in np.unique(np.linspace(0, len(entries) - 1, min(len(entries), 9)).round().astype(int)):
                handles.append(Line2D([], [], label=value_text(coordinate, entries[at][0]), **entries[at][1]))
    if handles:
        figure.legend(handles=handles, loc="outside right center")


def _caption(data: xr.DataArray, layout: Layout) -> str:
    """The fixed values that a reader needs: the link, the preset, and whatever was selected."""
    link = names_with("wave", "geometry", "antenna", "method")
    names = [
        name for name in dict.fromkeys(["preset", *layout.index, *link]) if name in data.coords and not data[name].ndim
    ]
    pointing = set(data["polarization"].values.ravel().tolist())
    idle = {"tilt_deg"} if "inclined" not in pointing else set()
    idle |= {"azimuth_deg"} if data["azimuth_deg"].ndim == 0 and data["azimuth_deg"] == 0 else set()
    return " · ".join(value_text(data[name], data[name].item(), named=True) for name in names if name not in idle)


def draw(data: xr.DataArray, layout: Layout, title: str) -> Figure:
    data, polar = _real(data, layout), layout.kind == "polar"
    if data.isnull().all():
        warn("every value in this slice is NaN or infinite, so the plot is empty.")
    panels = [_each(row, layout.roles.get("col")) for row in _each(data, layout.roles.get("row"))]
    rows, columns = len(panels), len(panels[0])
    width, height = (
        2.6 + (3.6 if columns > 1 else 4.8) * columns,
        1.1 + (3.9 if polar else 3.3 if rows == 1 else 2.6) * rows,
    )
    figure = Figure(figsize=(width, height), layout="constrained")
    grid = figure.subplots(
        rows, columns, sharex=not polar, sharey=not polar, squeeze=False, subplot_kw={"polar": polar}
    )
    limits = np.array([0, 1]) if data.isnull().all() else np.nanpercentile(data, [0, 100])
    for axes, panel in zip(grid.flat, itertools.chain(*panels), strict=True):
        if layout.kind == "map":
            mesh = _draw_map(axes, panel, layout, limits)
        else:
            _draw_lines(axes, panel, layout)
        facets = [panel[layout.roles[role]] for role in ("row", "col") if role in layout.roles]
        axes.set_title(", ".join(value_text(facet, facet.item(), named=True) for facet in facets))
        if not polar:
            axes.label_outer()
    if layout.kind == "map":
        figure.colorbar(mesh, ax=grid, label=axis_label(data))
    _legend(figure, data, layout)
    caption = (f"{axis_label(data)} · " if polar else "") + _caption(data, layout)
    figure.suptitle(textwrap.fill(title[:300], int(10 * width)), fontweight="bold", fontsize=11)
    figure.supxlabel(textwrap.fill(caption, int(15 * width)), fontsize=8, color="#555555")
    return figure


def plot_cube(path: Path, target: Path, flags: PlotOptions) -> None:
    cube = open_cube(path)
    with located(path):
        layout = plan(cube.study, flags)
    cube.warn_if_incomplete()
    data = cube.read(layout.quantity, layout.index)
    for name in layout.unasked:
        log.info(
            "Showing %s = %s. Choose another with --sel %s=VALUE.",
            name,
            value_text(data[name], data[name].item()),
            name,
        )
    with house_style(), written_beside(target) as scratch:
        draw(data, layout, cube.study.title).savefig(scratch, format=target.suffix[1:].lower())
