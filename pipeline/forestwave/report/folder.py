"""The folder that a fit writes."""

import json
import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from forestwave.errors import InputError
from forestwave.files import written_beside

if TYPE_CHECKING:
    from forestwave.fitting.result import FitResult

_NAMES = ("result.json", "fit.nc", "report.html", "forest.toml", "samples.csv")


def check_folder(folder: Path, overwrite: bool) -> None:
    """An earlier fit's files are replaced. Other files of the same names are not, unless asked."""
    existing = next(path for path in [folder, *folder.absolute().parents] if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(
            f"{existing}: this is not a folder that can be written. Choose another place for the fit's results."
        )
    try:
        earlier = json.loads((folder / _NAMES[0]).read_bytes())
        # A fit that drew no samples wrote no samples.csv, so one beside it is the user's own.
        ours = _NAMES[: None if "effective_samples" in earlier else -1] if "forestwave_fit_format" in earlier else ()
    except (OSError, ValueError, TypeError):
        ours = ()
    for path in (folder / name for name in _NAMES):
        if path.is_dir() or (path.exists() and not (path.name in ours or overwrite)):
            raise InputError(
                f"{path}: this exists and is not from an earlier fit. Choose another folder, or use --overwrite."
            )


def write_folder(result: "FitResult", folder: Path) -> None:
    """All the files are complete before the first is moved into place."""
    from forestwave.fitting.result import preset_text, with_figures
    from forestwave.report.page import render_page

    with ExitStack() as stack:
        summary, data, page, preset, samples = (stack.enter_context(written_beside(folder / name)) for name in _NAMES)
        summary.write_text(json.dumps(result.to_dict(), indent=2, allow_nan=False) + "\n")
        (dataset := with_figures(result)).to_netcdf(data, engine="netcdf4")
        page.write_text(render_page(result, dataset), encoding="utf-8")
        preset.write_text(preset_text(result), encoding="utf-8")
        result.samples.to_csv(samples, index=False, float_format="%.10g", lineterminator="\n")
