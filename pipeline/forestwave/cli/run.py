"""`forestwave run`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from forestwave import api
from forestwave.cli.common import Cluster, Scheduler, Workers, interruptible, print_fields, size_text
from forestwave.errors import InputError

if TYPE_CHECKING:
    from forestwave.cluster.placement import Placement
    from forestwave.study.study import Study


def _duration(seconds: float) -> str:
    unit, length = next(pair for pair in (("h", 3600), ("min", 60), ("s", 1)) if seconds >= 2 * pair[1] or pair[1] == 1)
    return f"{seconds / length:,.1f} {unit}"


def _dry_run(study: "Study", output: Path | None, where: "Placement", overwrite: bool) -> None:
    from forestwave.cube.target import check_target, occupant

    if output is not None:
        check_target(study, output, overwrite)
    api.advise(study)
    from forestwave.cluster.local import local_workers
    from forestwave.cube.estimate import estimate
    from forestwave.cube.runner import plan_chunks, stored_cube
    from forestwave.study.compute.grid import Grid

    share, done = 1.0, ""
    if output is not None and occupant(output) == "store" and not overwrite:
        cube = stored_cube(output, study)
        total, left = len(cube.chunking), len(cube.survey(thorough=False).faults)
        study, share, done = cube.study, left / total, f"; {total - left:,} done already"
    grid = Grid.of(study)
    chunking = plan_chunks(grid)
    cost, workers = estimate(grid, chunking), local_workers(where, len(chunking))
    seconds = cost.core_seconds * share
    shared = "" if where.scheduler else f", or {_duration(seconds / workers)} on {workers} worker{'s' * (workers > 1)}"
    ways = {"timed here": cost.chunks_timed, "reckoned from the length of the path": cost.chunks_reckoned}
    basis = " and ".join(f"{count} chunk{'s' * (count > 1)} {way}" for way, count in ways.items() if count)
    print_fields(
        [
            ("dimensions", ", ".join(f"{name}: {size:,}" for name, size in study.sizes.items()) or "none"),
            ("points", f"{study.points:,}"),
            ("chunks", f"{len(chunking):,} of shape {chunking.chunk}{done}"),
            (
                "size on disk",
                f"about {size_text(cost.stored_bytes)} ({size_text(study.points * study.bytes_per_point)} "
                f"uncompressed)",
            ),
            (
                "time",
                f"about {_duration(seconds)} on one core{shared}, plus start-up (from {basis})",
            ),
        ]
    )


def run(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY", help="A study file, or a cube whose study is to be run again.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="CUBE.zarr", help="The store to write.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the size and the time, and write nothing.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing forestwave store.")] = False,
) -> None:
    """Run a study into a Zarr store, or resume it."""
    from forestwave.cluster.placement import placement

    began = time.monotonic()
    with interruptible("Finished chunks are saved; run the same command to resume."):
        checked, where = api.load_study(study), placement(workers, scheduler, cluster)
        if dry_run:
            _dry_run(checked, output, where, overwrite)
            return
        if output is None:
            raise InputError("no store is named. Add -o CUBE.zarr, or --dry-run.")
        computed = api.run_study(checked, output, where, overwrite, progress=True)
    work = (
        f"{computed:,} chunk{'s' * (computed > 1)} computed in {_duration(time.monotonic() - began)}"
        if computed
        else "nothing to do"
    )
    print(f"{output} is complete: {checked.points:,} point{'s' * (checked.points > 1)}; {work}.")
