"""The figures in a fit's report. Each is drawn at two widths, in inches: for a desk and for a phone."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from forestwave.fitting.prediction.curves import MOST_SERIES, Curve
from forestwave.fitting.result import FitResult
from forestwave.parameters import role_of
from forestwave.report.style import COLOUR_MAP, COLOURS, Scale, axis_label, name_of, value_text

WIDE, NARROW = 9.6, 3.9
_MARKERS = "osD"
_SHORT = {"tx_height_m": "tx ", "rx_height_m": "rx ", "frequency_mhz": ""}


def _rows(result: FitResult) -> xr.Dataset:
    return result.dataset.drop_dims([name for name in result.dataset.dims if name != "row"])


def _measured_label(data: xr.Dataset, before: str = "") -> str:
    return f"{before}{name_of(data[data.attrs['measured']])}".capitalize() + f" ({data.attrs['measured_unit']})"


def _dots(data: xr.Dataset, series: int) -> dict[str, Any]:
    """A series looks the same in every figure."""
    few, colours = data.sizes["row"] < 300, COLOURS[:-1]
    return {
        "color": colours[series % len(colours)],
        "marker": _MARKERS[series // len(colours) % len(_MARKERS)],
        "linestyle": "",
        "markersize": 4.5 if few else 2,
        "markeredgewidth": 0,
        "alpha": 1 if few else 0.4,
    }


def _series_titles(data: xr.Dataset) -> list[str]:
    """What tells each series from the others."""
    first = np.unique(data.series, return_index=True)[1]
    of_model = (name for name in data.attrs["columns"].split() if name != "distance_m" and role_of(name) != "budget")
    names = [name for name in (*of_model, "group") if name in data and len(np.unique(data[name])) > 1]
    return [
        ", ".join(_SHORT.get(n, "") + value_text(data[n], data[n].values[row], n not in _SHORT)[:40] for n in names)
        for row in first
    ]


def _by_series(figure: Figure, axes: Axes, data: xr.Dataset, x: np.ndarray, y: np.ndarray) -> None:
    """Dots coloured by series, with a legend above the figure, unless there are too many series to tell apart."""
    series = data.series.values
    if not 0 < series.max() < MOST_SERIES:
        axes.plot(x, y, **_dots(data, 0))
        return
    titles = _series_titles(data)
    for number, title in enumerate(titles):
        axes.plot(x[series == number], y[series == number], label=f" {title}", **_dots(data, number))
    columns = max(int(figure.get_figwidth() / (0.07 * max(map(len, titles)) + 0.5)), 1)
    figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(titles) // columns))
    legend = figure.legend(loc="outside upper center", ncols=columns, handletextpad=0, columnspacing=1, fontsize=8.5)
    for handle in legend.legend_handles:
        if handle is not None:
            handle.set(alpha=1, markersize=5)


def _against_prediction(data: xr.Dataset, width: float) -> Figure:
    figure = Figure(figsize=(width, min(4.5, width)), layout="constrained")
    axes, mean = figure.subplots(), data.mean_predicted_db.values
    order = np.argsort(mean)
    low, high = data.low_db.values[order], data.high_db.values[order]
    axes.fill_between(mean[order], low, high, color=COLOURS[7], alpha=0.25, linewidth=0)
    axes.plot(mean[order], mean[order], color="black", linewidth=1)
    _by_series(figure, axes, data, mean, data[data.attrs["measured"]].values)
    axes.set(xlabel=_measured_label(data, "predicted "), ylabel=_measured_label(data, "measured "))
    axes.grid(True)
    return figure


def data_figure(result: FitResult, curves: list[Curve], width: float) -> Figure:
    """Against distance, a panel for each series; or, where the rows form no few series, measured against predicted."""
    data, count = _rows(result), len(curves)
    if not curves:
        return _against_prediction(data, width)
    columns = min(count, 3 if count in (5, 6, 9) else 4) if width == WIDE else 1 + (count > 3)
    rows = -(-count // columns)
    figure = Figure(figsize=(width, 0.9 + (3.0 if rows == 1 else 1.9) * rows), layout="constrained")
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    scale, measured = Scale.of(data.distance_m), data[data.attrs["measured"]].values
    for number, (axes, curve, title) in enumerate(zip(grid, curves, _series_titles(data), strict=False)):
        band, own, dots = curve.band, data.series.values == number, _dots(data, number)
        shade = {"color": COLOURS[7], "alpha": 0.3, "linewidth": 0, "label": "95% of new measurements"}
        axes.fill_between(curve.distance_m, band.low_db, band.high_db, **shade)
        axes.plot(curve.distance_m, band.predicted_db, color="#333333", linewidth=1.1, label="prediction", zorder=3)
        axes.plot(scale.positions[own], measured[own], zorder=2 if own.sum() > 50 else 4, **dots)
        if "floor_db" in data.attrs:
            axes.axhline(data.attrs["floor_db"], color=COLOURS[1], linestyle="--", linewidth=1, label="floor")
        scale.apply(axes, "x")
        axes.set(xlabel="", title=textwrap.fill(title, int(14 * width / columns) - 4))
        axes.tick_params(labelbottom=number + columns >= count)
        axes.tick_params("x", labelsize=7 if width < 2 * columns else 9.5)
        axes.grid(True)
    for axes in grid[count:]:
        axes.set_visible(False)
    figure.supxlabel(axis_label(data.distance_m), fontsize=9.5)
    figure.supylabel(_measured_label(data), fontsize=9.5)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=2 + (width == WIDE))
    return figure


def residual_figure(result: FitResult, width: float) -> Figure:
    data = _rows(result)
    figure = Figure(figsize=(width, 3.0), layout="constrained")
    along, spread = figure.subplots(1, 2, sharey=True, width_ratios=[5, 1])
    scale = Scale.of(data.distance_m if "distance_m" in data.data_vars else data.predicted_db)
    along.axhline(0, color=COLOURS[7], linewidth=1)
    _by_series(figure, along, data, scale.positions, data.residual_db.values)
    scale.apply(along, "x")
    along.set_ylabel(axis_label(data.residual_db))
    along.grid(True)
    bins = int(np.clip(data.sizes["row"] ** 0.5 * 1.5, 5, 50))
    spread.hist(data.residual_db, bins=bins, orientation="horizontal", color=COLOURS[7])
    spread.set_xlabel("Rows")
    return figure


def _draw_map(figure: Figure, axes: Axes, misfit: xr.DataArray, scales: list[Scale], best_db: float) -> None:
    least = max(min(float(misfit.min()), best_db), 0.1 * float(misfit.min()), 1e-3)
    most = max(float(misfit.quantile(0.97)), 1.01 * least)
    norm = LogNorm(least, most)
    mesh = axes.pcolormesh(scales[0].edges(), scales[1].edges(), misfit.T, cmap=COLOUR_MAP, norm=norm)
    side = "right" if figure.get_figwidth() == WIDE else "bottom"
    bar = figure.colorbar(mesh, label=axis_label(misfit), extend="max", location=side)
    ticks = bar.ax.yaxis if side == "right" else bar.ax.xaxis
    ticks.set_major_locator(LogLocator(subs=(1, 2, 5) if most > 8 * least else (1, 1.5, 2, 3, 4, 5, 6, 8)))
    ticks.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ticks.set_minor_formatter(NullFormatter())


def misfit_figure(result: FitResult, width: float) -> Figure | None:
    if "misfit_db" not in result.dataset:
        return None
    misfit = result.dataset.misfit_db.where(np.isfinite(result.dataset.misfit_db))
    names = [str(name) for name in misfit.dims]
    figure = Figure(figsize=(width, 4.4), layout="constrained")
    axes, scales = figure.subplots(), [Scale.of(misfit[name]) for name in names]

    def places(points: Any) -> list[np.ndarray]:
        return [np.interp(points[n], misfit[n], scale.positions) for n, scale in zip(names, scales, strict=True)]

    def mark(minima: list[dict[str, Any]], label: str, marker: str, colour: str, size: int) -> None:
        if minima:
            x, *y = places({name: [minimum["parameters"][name] for minimum in minima] for name in names})
            look: dict[str, Any] = {
                "color": colour,
                "markeredgecolor": "black",
                "markersize": size,
                "label": label,
                "clip_on": False,
            }
            axes.plot(x, y[0] if y else [minimum["rms_db"] for minimum in minima], marker, **look)

    if len(names) == 1:
        axes.plot(scales[0].positions, misfit, color=COLOURS[0])
        axes.set_ylabel(axis_label(misfit))
    else:
        _draw_map(figure, axes, misfit, scales, result.rms_db)
        axes.plot(*places(result.samples), ".", color=COLOURS[3], markersize=4, markeredgewidth=0, label="samples")
    for scale, which in zip(scales, "xy", strict=False):
        scale.apply(axes, which)
    mark([minimum for minimum in result.minima if minimum["rejected"]], "close, but rejected", "s", "white", 5)
    mark([minimum for minimum in result.minima if not minimum["rejected"]], "not rejected", "o", COLOURS[4], 6)
    best = {"parameters": {name: result.parameters[name].value for name in names}, "rms_db": result.rms_db}
    mark([best], "best fit", "*", COLOURS[1], 14)
    figure.legend(loc="outside upper center", ncols=4 if width == WIDE else 2)
    return figure
