"""The commands that read a cube: `plot`, `info`, `verify` and `export`."""

import json
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from forestwave import api
from forestwave.cli.common import interruptible, print_fields, printable
from forestwave.errors import InputError, RunError

CubePath = Annotated[Path, typer.Argument(metavar="CUBE", help="A .zarr store, a .zarr.zip or an exported .nc file.")]

_FAULTS_SHOWN = 50


def _dimension(text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="NAME", help=f"The dimension {text}.")


def plot(
    cube: CubePath,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FIGURE", help="A .png, .svg or .pdf file.")],
    x: Annotated[str | None, _dimension("along the x axis, or round a polar plot")] = None,
    y: Annotated[str | None, _dimension("along the y axis of a map")] = None,
    hue: Annotated[str | None, _dimension("shown by colour")] = None,
    style: Annotated[str | None, _dimension("shown by dashes")] = None,
    col: Annotated[str | None, _dimension("across columns of panels")] = None,
    row: Annotated[str | None, _dimension("down rows of panels")] = None,
    sel: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Keep one value, or several with commas.")
    ] = None,
    quantity: Annotated[
        str | None, typer.Option(metavar="NAME", help="What to draw. By default, the cube's first.")
    ] = None,
    kind: Annotated[str | None, typer.Option(metavar="line|map|polar", help="The kind of plot.")] = None,
) -> None:
    """Draw lines, a map or a polar pattern from a cube."""
    from forestwave.cube.target import cube_form
    from forestwave.schema import parse
    from forestwave.study.study import PlotOptions

    cube_form(cube)
    if output.suffix.lower() not in (".png", ".svg", ".pdf") or output.is_dir():
        raise InputError(f"{output}: this does not name a figure. Use a file that ends in .png, .svg or .pdf.")
    selected = {}
    for name, equals, values in (item.partition("=") for item in sel or []):
        if not equals:
            raise InputError(f"--sel {name}: there is no value. Write --sel NAME=VALUE.")
        selected[name.strip()] = [value.strip() for value in values.split(",")]
    roles = {"x": x, "y": y, "hue": hue, "style": style, "col": col, "row": row}
    flags = parse(PlotOptions, roles | {"sel": selected, "quantity": quantity, "kind": kind})
    from forestwave.report.plots import plot_cube

    plot_cube(cube, output, flags)
    print(f"Wrote {output}")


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
