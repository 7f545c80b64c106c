"""A fit as an xarray Dataset: the data, the predictions, the residuals and the misfit map."""

import numpy as np
import xarray as xr

from forestwave.cube.metadata import describe, provenance
from forestwave.fitting.problem import Problem
from forestwave.fitting.result import RESULT_FORMAT
from forestwave.fitting.search.scan import Landscape, grid_through
from forestwave.fitting.search.workers import Workers
from forestwave.parameters import parameters_for
from forestwave.tables.headers import EXTRA_COLUMNS

_MOST_MAP_SAMPLES = (400, 24)
_LABELS = {
    "predicted_db": "prediction of the fitted forest",
    "residual_db": "measured less predicted",
    "start_predicted_db": "prediction of the starting forest",
    "log_distance_db": "prediction of a log-distance line",
}


def misfit_map(problem: Problem, workers: Workers, landscape: Landscape) -> xr.DataArray | None:
    """Over the first two free parameters: the search's own grid, or else a slice through the best fit."""
    misfit, axes = workers.misfit, workers.misfit.axes[:2]
    if not axes:
        return None
    costs = landscape.grid
    if costs is None or costs.ndim > 2:
        order = sorted(range(len(axes)), key=lambda index: -axes[index].samples)
        counts = dict(
            sorted(
                (index, min(max(axes[index].samples, 24), most))
                for index, most in zip(order, _MOST_MAP_SAMPLES, strict=False)
            )
        )
        costs = workers.costs(grid_through(landscape.minima[0], counts)).reshape(list(counts.values()))
    table = parameters_for(problem.layers)
    coords = {
        axis.name: (axis.name, axis.value(np.linspace(0, 1, count)), describe(table[axis.name]))
        for axis, count in zip(axes, costs.shape, strict=True)
    }
    return xr.DataArray(
        misfit.as_db(costs), coords, list(coords), attrs={"long_name": "weighted rms misfit", "units": "dB"}
    )


def fit_dataset(
    problem: Problem,
    series: np.ndarray,
    curves: dict[str, np.ndarray],
    misfit: xr.DataArray | None,
    chain: dict[str, np.ndarray],
) -> xr.Dataset:
    data, table = problem.data, parameters_for(problem.layers) | EXTRA_COLUMNS
    variables: dict[str, object] = {
        name: ("row", np.array(values, object if name == "polarization" else float), describe(table[name]))
        for name, values in data.columns.items()
    }
    variables |= {name: ("row", values, {"long_name": _LABELS[name], "units": "dB"}) for name, values in curves.items()}
    variables["line"] = ("row", np.array(data.lines), {"long_name": "line in the file of measurements"})
    variables["series"] = ("row", series, {"long_name": "number shared by rows that differ only in distance"})
    if data.groups:
        variables["group"] = ("row", np.array(data.groups, object), {"long_name": "group that shares a link gain"})
    variables |= {f"mcmc_{name}": ("sample", values, describe(table[name])) for name, values in chain.items()}
    if misfit is not None:
        variables["misfit_db"] = misfit
    fixed = {
        name: ((), value, describe(table[name]))
        for name, value in problem.fixed.items()
        if not (name == "link_gain_db" and problem.gain)
    }
    attrs = {
        "title": problem.title,
        "comment": problem.description,
        **provenance(),
        "forestwave_fit_format": RESULT_FORMAT,
        "forestwave_fit": problem.text,
    }
    return xr.Dataset(variables, fixed, attrs | {"measured": data.measured, "data_file": data.path.name})
