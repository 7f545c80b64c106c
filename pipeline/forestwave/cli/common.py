"""What several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from forestwave.errors import RunError

CubePath = Annotated[Path, typer.Argument(metavar="CUBE", help="A .zarr store, a .zarr.zip or an exported .nc file.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Number of workers. By default, one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask cluster.")]
Cluster = Annotated[
    str | None, typer.Option(metavar="PROFILE", help="Start a cluster: laptop, slurm, pbs, or a profile file.")
]


@contextmanager
def interruptible(what_now: str) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        raise RunError(f"interrupted. {what_now}") from None


def print_fields(fields: list[tuple[str, str]]) -> None:
    width = max(len(name) for name, _ in fields)
    for name, text in fields:
        print(f"{name:{width}}  {printable(text)}".rstrip())


def printable(text: str) -> str:
    """Control characters from a user's file must not reach a terminal."""
    return "".join(character if character.isprintable() or character == "\n" else " " for character in text)


def size_text(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
