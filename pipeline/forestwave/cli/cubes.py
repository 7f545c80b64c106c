"""The commands that read a cube: `info`, `verify` and `export`."""

import json
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from forestwave import api
from forestwave.cli.common import CubePath, interruptible, print_fields, printable
from forestwave.errors import RunError

_FAULTS_SHOWN = 50


def info(cube: CubePath) -> None:
    """Show what a cube holds, how far it is, and what made it."""
    opened = api.load_cube(cube)
    from forestwave.study.notes import engine_notes
    from forestwave.study.values import show_values

    study, attrs, survey, total = opened.study, opened.raw.attrs, opened.survey(thorough=False), len(opened.chunking)
    done = total - len(survey.faults)
    state = f"incomplete ({100 * done // total}%)" if survey.faults else "complete (100%)"
    versions = ", ".join(f"{name} {version}" for name, version in json.loads(attrs["forestwave_versions"]).items())
    fields = [
        ("title", study.title),
        ("quantities", ", ".join(study.quantities)),
        ("points", f"{study.points:,}"),
        ("progress", f"{state}: {done:,} of {total:,} chunks" if opened.has_records else "not recorded"),
        ("created", f"{attrs['date_created']}, format {attrs['forestwave_format']}"),
        ("versions", versions),
        *(("warning", note) for note in engine_notes(survey.notes, study.points)),
        ("dimensions", ""),
        *((f"  {name} ({size:,})", show_values(study.settings[name].values, 8)) for name, size in study.sizes.items()),
        ("other parameters", ""),
        ("  layers", ", ".join(study.layers) or "none"),
    ]
    for name, setting in study.settings.items():
        if name not in study.sizes:
            fields.append(
                (
                    f"  {name}",
                    show_values(setting.values, 8) + (f" (along {setting.dimension})" if setting.dimension else ""),
                )
            )
    print_fields(fields)


def verify(cube: CubePath) -> None:
    """Check that every chunk of a cube is present and intact."""
    opened = api.load_cube(cube)
    faults, total = opened.survey(thorough=True).faults, len(opened.chunking)
    if not faults and not opened.has_records:
        raise RunError(f"{cube} can be read, but has no record of its chunks to show that it is complete.")
    if not faults:
        print(f"{cube} is complete and intact: {total:,} chunk{'s' * (total > 1)}.")
        return
    # The damaged ones first, since there may be no room for all that a stopped run leaves missing.
    for number in sorted(faults, key=faults.__getitem__)[:_FAULTS_SHOWN]:
        file = f", {opened.store.chunk_name(number, opened.study.quantities[0])}" if opened.store else ""
        print(
            printable(
                f"{faults[number]}: chunk {number}{file} ({opened.study.describe(opened.chunking.region(number))})"
            )
        )
    if len(faults) > _FAULTS_SHOWN:
        print(f"… and {len(faults) - _FAULTS_SHOWN:,} more")
    counts = " and ".join(f"{count:,} {state}" for state, count in Counter(faults.values()).items())
    raise RunError(f"{cube}: of {total:,} chunks, {counts}. Run its study again to compute them.")


def export(
    cube: CubePath,
    output: Annotated[Path, typer.Argument(metavar="OUT", help="A name that ends in .nc, .zarr.zip, .csv or .zarr.")],
    allow_incomplete: Annotated[
        bool, typer.Option("--allow-incomplete", help="Write NaN for unfinished chunks.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace OUT, once the new file is whole.")] = False,
) -> None:
    """Convert a cube to netCDF4, zipped Zarr, CSV or Zarr."""
    from forestwave.cube.target import export_form

    form = export_form(cube, output, overwrite)
    from forestwave.cube import archive

    with interruptible("Nothing was written."):
        archive.export(cube, output, form, allow_incomplete)
    print(f"Wrote {output}")
