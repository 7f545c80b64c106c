"""A coverage map with north up: the signal over shaded relief, the edge of coverage, the transmitter and a scale.

Distances and bearings from the transmitter are true, as in an azimuthal equidistant projection.
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from scipy.ndimage import gaussian_filter

from forestwave.report.coverage.fan import Fan, ground_under, on_the_fan
from forestwave.report.coverage.shading import EDGE, UNDEFINED, Shading, shading_of
from forestwave.report.plots.caption import panel_title
from forestwave.report.plots.view import View
from forestwave.report.style import Plot
from forestwave.study.sites.site import BEARING

_PIXELS = 1100
_MARGIN = 0.04  # of the map's size
_SUN = np.array([-0.5, 0.5, 0.707])  # east, north and up: from the north-west, as on printed maps
_HALO = [withStroke(linewidth=2.2, foreground="white")]


def _bounds(data: xr.Dataset) -> tuple[np.ndarray, float]:
    """The middle, in metres east and north, and half the side of a square that holds the fan and the transmitter."""
    angle, farthest = np.arange(0, 360, 0.25), max(data["distance_m"].max().item(), 1.0)
    angle = np.radians(angle[Fan.of(data, angle, np.zeros(1)).around.covered])
    rim = np.pad(farthest * np.array([np.sin(angle), np.cos(angle)]), ((0, 0), (0, 1)))
    return (rim.min(axis=1) + rim.max(axis=1)) / 2, float(np.ptp(rim, axis=1).max()) / 2


def _light(ground: np.ndarray, pixel_m: float, blur_m: float) -> np.ndarray:
    """How much brighter than level ground each pixel is. Gentle land is made steeper, so that it shows too."""
    known = np.isfinite(ground)
    weight = np.maximum(gaussian_filter(known * 1.0, blur_m / pixel_m), 1e-9)
    north, east = np.gradient(gaussian_filter(np.where(known, ground, 0), blur_m / pixel_m) / weight, pixel_m)
    steeper = np.clip(0.45 / max(np.quantile(np.hypot(east, north)[known], 0.9), 1e-9), 1, 6)
    normal = np.stack([-steeper * east, -steeper * north, np.ones_like(east)], axis=-1)
    return np.asarray(normal @ _SUN / np.linalg.norm(normal, axis=-1) / _SUN[2])


def _lit(colours: np.ndarray, light: np.ndarray) -> np.ndarray:
    change = (light - 1)[..., None]
    colours[..., :3] += np.where(change < 0, 0.75 * change * colours[..., :3], 0.75 * change * (1 - colours[..., :3]))
    return colours.clip(0, 1)


def _round_length(most: float) -> float:
    decade = 10 ** np.floor(np.log10(most))
    return float(max(step for step in (1, 2, 5) if step * decade <= most) * decade)


def _length_text(metres: float) -> str:
    return f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"


def _draw_scale(axes: Any, left: float, bottom: float, half: float) -> None:
    length = _round_length(0.42 * half)
    ends, tick = [left, left + length], 0.014 * half
    axes.plot(np.repeat(ends, 2), bottom + np.array([tick, 0, 0, tick]), color="black", lw=1.1, path_effects=_HALO)
    axes.text(np.mean(ends), bottom + 1.3 * tick, _length_text(length), ha="center", va="bottom", path_effects=_HALO)


def _draw_north(axes: Any) -> None:
    arrow = {"arrowstyle": "-|>", "color": "black", "linewidth": 1.1, "mutation_scale": 14}
    axes.annotate("", (0.06, 0.93), (0.06, 0.85), "axes fraction", arrowprops=arrow)
    axes.text(0.06, 0.93, "N", transform=axes.transAxes, ha="center", va="bottom", weight="bold", path_effects=_HALO)


def _draw_panel(axes: Any, panel: xr.Dataset, shading: Shading, panels: int) -> None:
    """`panel` holds `value` on the fan, and `margin` if that is known."""
    middle, half = _bounds(panel)
    pixels = int(_PIXELS / min(panels, 4) ** 0.5)
    east, north = middle[:, None] + half * ((2 * np.arange(pixels) + 1) / pixels - 1)
    bearing, distance = np.degrees(np.arctan2(east, north[:, None])), np.hypot(east, north[:, None])
    fan, pixel_m = Fan.of(panel, bearing, distance), 2 * half / pixels
    colours = shading.colours(fan.linear(on_the_fan(panel["value"])))
    if (ground := ground_under(panel, bearing, distance)) is not None:
        apart = np.radians(np.median(np.abs(np.diff(panel[BEARING].values)))) * distance[fan.covered].max()
        colours = _lit(colours, _light(ground, pixel_m, min(max(0.3 * apart, pixel_m), 0.02 * half)))
    colours[..., 3] = fan.covered
    (left, bottom), (right, top) = middle - half, middle + half
    axes.imshow(colours, extent=(left, right, bottom, top), origin="lower", interpolation="antialiased")

    if "margin" in panel:
        margin = fan.linear(on_the_fan(panel["margin"])).clip(-1e3, 1e3)
        if (margin < 0).any() and (margin > 0).any():
            axes.contour(east, north, margin, [0], colors=EDGE, linewidths=0.6)
            axes.plot([], [], color=EDGE, linewidth=0.9, label="zero margin")
    mast = {"markersize": 9, "markerfacecolor": "white", "markeredgecolor": "black", "markeredgewidth": 1.2}
    axes.plot(0, 0, "^", label="transmitter", zorder=5, **mast)
    _draw_scale(axes, left, bottom, half)
    _draw_north(axes)
    room = _MARGIN * half
    axes.set(xlim=(left - room, right + room), ylim=(bottom - room, top + room), aspect="equal")
    axes.set_axis_off()


def draw_coverage(figure: Plot, view: View, incomplete: bool) -> None:
    """The panels, their colour bar and their legend."""
    panels = [view.split(row, "col") for row in view.split(view.data, "row")]
    rows, columns = len(panels), len(panels[0])
    side = 6.4 if rows * columns == 1 else 4.2 if max(rows, columns) == 2 else 3.4
    figure.set_size_inches(1.4 + side * columns, 0.9 + side * rows)
    grid: Any = figure.subplots(rows, columns, squeeze=False)
    shading = shading_of(view)
    for row, column in np.ndindex(rows, columns):
        _draw_panel(grid[row, column], panels[row][column], shading, rows * columns)
        grid[row, column].set_title(panel_title(view, row, column))
    shading.mark(
        figure.colorbar(shading.bar, ax=grid, label=view.label, extend="both", shrink=0.75, pad=0.02, aspect=26)
    )
    drawn = {artist.get_label(): artist for axes in grid.flat for artist in axes.get_legend_handles_labels()[0]}
    handles = list(drawn.values())
    if view.data["value"].isnull().any():
        handles.append(Patch(facecolor=UNDEFINED, label="not computed" if incomplete else "undefined (NaN)"))
    grid[-1, -1].legend(
        handles=handles, loc="lower left", bbox_to_anchor=(0.84, 0), fontsize=8, borderaxespad=0
    ).set_in_layout(False)
