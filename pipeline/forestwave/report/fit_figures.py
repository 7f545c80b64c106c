"""The figures in a fit's report."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from forestwave.fitting.result import FitResult
from forestwave.report.style import COLOUR_MAP, COLOURS, Scale, axis_label, value_text
from forestwave.tables.headers import MEASURED

_MOST_PANELS = 16
_WIDTH = 9.6
_CURVES: dict[str, dict[str, Any]] = {
    "start_predicted_db": {"label": "starting forest", "color": COLOURS[4], "linestyle": "--", "linewidth": 1.1},
    "log_distance_db": {"label": "log-distance line", "color": COLOURS[7], "linestyle": ":", "linewidth": 1.3},
    "predicted_db": {"label": "fitted forest", "color": COLOURS[0]},
}


def _dots(data: xr.Dataset) -> dict[str, Any]:
    few = data.sizes["row"] < 300
    return {
        "linestyle": "",
        "marker": "o",
        "markersize": 4 if few else 2,
        "markeredgewidth": 0,
        "alpha": 1 if few else 0.3,
    }


def _series_title(data: xr.Dataset, rows: xr.Dataset) -> str:
    skipped = (
        *MEASURED,
        "distance_m",
        "uncertainty_db",
        "weight",
        "line",
        "series",
        "link_gain_db",
        "residual_db",
        *_CURVES,
    )
    names = [str(name) for name, array in data.items() if name not in skipped and len(np.unique(array)) > 1]
    short = {"tx_height_m": "tx ", "rx_height_m": "rx ", "frequency_mhz": ""}
    return ", ".join(
        short.get(name, "") + value_text(rows[name], rows[name].values[0], name not in short)[:40] for name in names
    )


def data_figure(result: FitResult) -> Figure:
    """Against distance, a panel for each series; or, where the rows form no few series, measured against predicted."""
    data = result.dataset.drop_dims([name for name in result.dataset.dims if name != "row"])
    measured, count = data.attrs["measured"], int(data.series.max()) + 1
    if count > _MOST_PANELS or "distance_m" not in data.data_vars or count == data.sizes["row"]:
        figure = Figure(figsize=(_WIDTH, 4.5), layout="constrained")
        axes = figure.subplots()
        axes.plot(data.predicted_db, data[measured], color="black", **_dots(data))
        axes.axline((float(data.predicted_db[0]),) * 2, slope=1, color=COLOURS[0])
        axes.set(xlabel=axis_label(data.predicted_db), ylabel=axis_label(data[measured]))
        axes.grid(True)
        return figure

    columns = min(count, 4 if count != 9 else 3)
    rows = -(-count // columns)
    figure = Figure(figsize=(_WIDTH, 1 + (3.2 if rows == 1 else 2.2) * rows), layout="constrained")
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    scale = Scale.of(data.distance_m)
    for axes, (_, series) in zip(grid, data.assign(position=("row", scale.positions)).groupby("series"), strict=False):
        series = series.sortby("position")
        axes.plot(
            series.position,
            series[measured],
            color="black",
            label="data",
            zorder=1.9 if series.sizes["row"] > 50 else 3,
            **_dots(data),
        )
        for name, look in _CURVES.items():
            if name in series:
                axes.plot(series.position, series[name], **look)
        scale.apply(axes, "x")
        axes.set(xlabel="", title=_series_title(data, series))
        axes.grid(True)
    for axes in grid[count:]:
        axes.set_visible(False)
    figure.supxlabel(axis_label(data.distance_m), fontsize=9.5)
    figure.supylabel(axis_label(data[measured]), fontsize=9.5)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def residual_figure(result: FitResult) -> Figure:
    data = result.dataset
    figure = Figure(figsize=(_WIDTH, 3.2), layout="constrained")
    along, spread = figure.subplots(1, 2, sharey=True, width_ratios=[4, 1])
    scale = Scale.of(data.distance_m if "distance_m" in data.data_vars else data.predicted_db)
    along.axhline(0, color=COLOURS[7], linewidth=1)
    along.plot(scale.positions, data.residual_db, color=COLOURS[0], **_dots(data))
    scale.apply(along, "x")
    along.set_ylabel(axis_label(data.residual_db))
    along.grid(True)
    spread.hist(
        data.residual_db,
        bins=int(np.clip(data.sizes["row"] ** 0.5 * 1.5, 5, 50)),
        orientation="horizontal",
        color=COLOURS[0],
    )
    spread.set_xlabel("Rows")
    return figure


def misfit_figure(result: FitResult) -> Figure | None:
    if "misfit_db" not in result.dataset:
        return None
    misfit = result.dataset.misfit_db.where(np.isfinite(result.dataset.misfit_db))
    names = [str(name) for name in misfit.dims]
    figure = Figure(figsize=(_WIDTH, 4.2), layout="constrained")
    axes, scales = figure.subplots(), [Scale.of(misfit[name]) for name in names]
    if len(names) == 1:
        axes.plot(scales[0].positions, misfit, color=COLOURS[0])
        axes.set_ylabel(axis_label(misfit))
    else:
        norm = LogNorm(
            max(float(misfit.min()), 1e-3), max(float(misfit.quantile(0.97)), 1.01 * float(misfit.min()), 2e-3)
        )
        mesh = axes.pcolormesh(scales[0].edges(), scales[1].edges(), misfit.T, cmap=COLOUR_MAP, norm=norm)
        bar = figure.colorbar(mesh, label=axis_label(misfit), extend="max")
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 4, 5, 6, 8)))
        bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    for scale, which in zip(scales, "xy", strict=False):
        scale.apply(axes, which)

    def mark(minima: list[dict[str, Any]], label: str, marker: str, colour: str, size: int) -> None:
        places = [
            np.interp([m["parameters"][n] for m in minima], misfit[n], s.positions)
            for n, s in zip(names, scales, strict=True)
        ]
        heights = places[1] if places[1:] else [minimum["rms_db"] for minimum in minima]
        if minima:
            axes.plot(places[0], heights, marker, color=colour, markeredgecolor="black", markersize=size, label=label)

    mark([minimum for minimum in result.minima if minimum["rejected"]], "close behind, but rejected", "s", "white", 6)
    mark([minimum for minimum in result.minima if not minimum["rejected"]], "not rejected", "o", COLOURS[4], 7)
    mark(
        [{"parameters": {name: result.parameters[name].value for name in names}, "rms_db": result.rms_db}],
        "best fit",
        "*",
        COLOURS[1],
        16,
    )
    figure.legend(loc="outside upper center", ncols=3)
    return figure
