"""`forestwave fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from forestwave import api
from forestwave.cli.common import Cluster, Scheduler, Workers, interruptible, printable
from forestwave.errors import InputError

if TYPE_CHECKING:
    from forestwave.fitting.result import FitResult


def _print_result(result: "FitResult", output: Path) -> None:
    lines = [repr(result), *[f"The start is {result.start['source']}."] * bool(result.start["parameters"])]
    lines.append(f"Wrote report.html, result.json, samples.csv, forest.toml and fit.nc in {output}")
    print(printable("\n".join(lines)))


def fit(
    file: Annotated[Path, typer.Argument(metavar="FIT", help="A fit file.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FOLDER", help="Where to write the results.")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Measurements, in place of those that FIT names.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the measurements as understood, as CSV.")] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files that are not an earlier fit's.")
    ] = False,
) -> None:
    """Fit a forest to measured loss."""
    from forestwave.cluster.placement import placement
    from forestwave.fitting.problem import read_problem

    with interruptible("Nothing was written."):
        problem, where = read_problem(file, data), placement(workers, scheduler, cluster)
        if dry_run:
            api.announce(problem)
            print(printable(problem.data.to_csv()), end="")
            if problem.unknowns and problem.limited:
                from forestwave.fitting.fitter import prepare

                prepare(problem)
            return
        if output is None:
            raise InputError("no folder is named for the results. Add -o FOLDER, or --dry-run.")
        _print_result(api.fit_problem(problem, output, where, overwrite, progress=True), output)
