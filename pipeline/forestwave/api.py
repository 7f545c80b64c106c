"""The public functions. Each checks its input before it imports the numerical libraries, so mistakes answer at once."""

import logging
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from forestwave.errors import InputError
from forestwave.files import PathLike
from forestwave.study.notes import warn_all

if TYPE_CHECKING:
    import xarray as xr

    from forestwave.cluster.placement import Placement
    from forestwave.cube.reading import Cube
    from forestwave.fitting.problem import Problem
    from forestwave.fitting.result import FitResult
    from forestwave.study.study import Study

log = logging.getLogger("forestwave")


def compute(*, quantities: Sequence[str] | str | None = None, **parameters: Any) -> "xr.Dataset":
    """Compute a cube in memory, on one core.

    Each keyword is a parameter, such as `frequency_mhz` or `preset`; `forestwave parameters` lists them. A single
    value fixes it. A list, tuple, array or range (`{"from": 2, "to": 250, "count": 24, "spacing": "log"}`) makes it a
    dimension, and the name of another parameter makes it follow that one. `quantities` defaults to `basic_loss_db`.
    """
    from forestwave.study.study import make_study

    study = make_study(parameters, quantities)
    from forestwave.cube import in_memory

    return in_memory.compute(study)


def run(
    study: PathLike,
    store: PathLike,
    client: Any = None,
    *,
    workers: int | None = None,
    cluster: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> "xr.Dataset":
    """Run a study file, or the study inside a cube, into a Zarr store, and return that as a lazy Dataset.

    An unfinished store of the same study is resumed; one of another study is refused unless `overwrite`. The work goes
    to a Dask `client`, to a `cluster` profile, or else to `workers` local processes (by default one for each core).
    """
    from forestwave.cluster.placement import placement

    run_study(load_study(Path(study)), Path(store), placement(workers, None, cluster, client), overwrite, progress)
    return open(store)


def open(cube: PathLike) -> "xr.Dataset":
    """Open a store, a .zarr.zip or an exported .nc as a lazy Dataset. Warns if cells are not yet computed."""
    opened = load_cube(Path(cube))
    opened.warn_if_incomplete()
    return opened.lazy()


def fit(
    file: PathLike,
    output: PathLike | None = None,
    client: Any = None,
    *,
    data: PathLike | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: bool = True,
) -> "FitResult":
    """Fit a forest to measurements, as a fit file describes. `data` replaces the table that the file names.

    With `output`, also writes result.json, fit.nc, report.html and forest.toml in that folder. The cluster arguments
    are those of `run`; without them, a short search stays in this process.
    """
    from forestwave.cluster.placement import placement
    from forestwave.fitting.problem import read_problem

    where = placement(workers, None, cluster, client)
    problem = read_problem(Path(file), None if data is None else Path(data))
    return fit_problem(problem, Path(file), None if output is None else Path(output), where, False, progress)


def load_cube(path: Path) -> "Cube":
    from forestwave.cube.target import cube_form

    cube_form(path)
    from forestwave.cube.reading import open_cube

    return open_cube(path)


def load_study(path: Path) -> "Study":
    """The study in a TOML file, or the one that made a cube."""
    from forestwave.study.study import read_study

    if not (path.is_dir() or path.suffix.lower() in (".nc", ".zip")):
        return read_study(path)
    cube = load_cube(path)
    cube.raw.close()
    return cube.study


def run_study(study: "Study", store: Path, where: "Placement", overwrite: bool, progress: bool) -> int:
    from forestwave.cube.target import check_target

    check_target(study, store, overwrite)
    from forestwave.cube import runner

    return runner.run(study, store, where, overwrite, progress)


def announce(problem: "Problem") -> None:
    """Say how the measurements were understood."""
    data = problem.data
    unused = f"; not used: {', '.join(data.unused)}" if data.unused else ""
    log.info("%s: %s rows of %s%s", data.path.name, f"{len(data.lines):,}", ", ".join(data.columns), unused)
    warn_all(problem.warnings)


def fit_problem(
    problem: "Problem", file: Path, output: Path | None, where: "Placement", overwrite: bool, progress: bool
) -> "FitResult":
    from forestwave.fitting.problem import check_fittable
    from forestwave.report.folder import check_folder

    check_fittable(problem, file)
    if problem.options.mcmc_steps and find_spec("emcee") is None:
        raise InputError(f"{file}: mcmc_steps needs emcee. Install it: pip install emcee")
    if output is not None:
        check_folder(output, overwrite)
    announce(problem)
    from forestwave.fitting import fitter

    result = fitter.fit(problem, where, progress)
    if output is not None:
        from forestwave.report.folder import write_folder

        write_folder(result, output)
    warn_all(result.warnings[len(problem.warnings) :])
    return result
