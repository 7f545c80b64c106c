"""Sobol indices: as bars at a single point, and as lines along a sweep."""

import json
from typing import Any

import numpy as np
import xarray as xr

from forestwave.report.plots.view import View
from forestwave.report.style import colours

_ORDERS = {"total": "total, with its interactions", "first_order": "first order, acting alone"}
_LINES_FROM = 4  # values of a swept number
#: The quantity that is drawn, and a coordinate that brings the standard deviation to the caption.
INDEX, SPREAD = "sobol_index", "sobol_spread"


def holds_indices(data: xr.Dataset) -> bool:
    return "parameter" in data.dims and all(order + end in data for order in _ORDERS for end in ("", "_low", "_high"))


def as_cube(data: xr.Dataset) -> xr.Dataset:
    """Both orders along one dimension, the parameter that matters most first, and a [plot] table to suit."""
    swept = [name for name in data["total"].dims if name != "parameter"]
    data = data.sortby(-data["total"].fillna(0).mean(swept))
    orders = xr.DataArray(np.array(list(_ORDERS.values()), object), dims="order", name="order")
    ends = {INDEX + end: xr.concat([data[order + end] for order in _ORDERS], orders) for end in ("", "_low", "_high")}
    ends[INDEX].attrs = {"long_name": "share of the variance"}
    cube = data.assign(ends)[[*ends, *data.data_vars]].assign_coords(data.coords)
    cube = cube.assign_coords({SPREAD: data["sd"].variable} if "sd" in data else {})
    cube["order"].attrs = {"long_name": "Sobol index"}
    name = "parameter_label" if "parameter_label" in cube.coords else "parameter"
    cube = cube.assign_coords({name: cube[name].assign_attrs(long_name="uncertain parameter")})
    if any(data[other].dtype.kind in "if" and data.sizes[other] >= _LINES_FROM for other in swept):
        table = {"hue": name, "col": "order"}
    else:
        table = {"kind": "bars", "x": name, "hue": "order"}
    return cube.assign_attrs(forestwave_plot=json.dumps(table), forestwave_quantities=INDEX)


def draw_bars(axes: Any, panel: xr.Dataset, view: View) -> None:
    """Each of x's values has a row of bars, with whiskers for their intervals."""
    name, hues = view.roles["x"], view.split(panel, "hue")
    rows, thickness = np.arange(panel[name].size), 0.76 / len(hues)
    for place, (colour, bars) in enumerate(zip(colours(len(hues)), hues, strict=True)):
        at = rows + (place + 0.5) * thickness - 0.38
        axes.barh(at, bars["value"].values, 0.92 * thickness, color=colour, alpha=0.85)
        if "low" in bars:
            axes.hlines(at, bars["low"].values, bars["high"].values, color="#222222", linewidth=1)
    axes.set_yticks(rows, panel[name].values.tolist())
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.set_xlabel(view.label)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.grid(True, axis="x")
    axes.set_axisbelow(True)
