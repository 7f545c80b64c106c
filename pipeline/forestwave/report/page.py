"""report.html: one file, with its figures inside and no scripts."""

import base64
import io
import re
import warnings
from collections import defaultdict
from collections.abc import Mapping
from functools import partial

import jinja2
import xarray as xr

from forestwave.fitting import summary
from forestwave.fitting.prediction.held_out import NAMES
from forestwave.fitting.result import FitResult, preset_text
from forestwave.parameters import Parameter, parameters_for
from forestwave.report.fit_figures import NARROW, WIDE, separate_figures
from forestwave.report.style import house_style

_NAME = re.compile(r"\b\w+_\w+\b(?:\[.*?\])?(?! =)")  # In `name = value` it is what the reader must type.
_DOTS_PER_INCH = {WIDE: 130, NARROW: 200}


def _embedded(data: xr.Dataset) -> dict[str, list[str]]:
    """Each figure at its two widths."""
    images = defaultdict(list)
    for width, dpi in _DOTS_PER_INCH.items():
        for name, figure in separate_figures(data, width).items():
            figure.savefig(image := io.BytesIO(), format="png", dpi=dpi, metadata={"Software": None})
            images[name].append("data:image/png;base64," + base64.b64encode(image.getvalue()).decode())
    return images


def _in_words(table: Mapping[str, Parameter], name: str, with_unit: bool = False) -> str:
    """`link gain (north)`, for `link_gain_db[north]`."""
    key, _, group = name.partition("[")
    if key not in table:
        return name
    unit = f", in {table[key].unit}" if with_unit and table[key].unit not in ("", "1") else ""
    return table[key].label + (f" ({group[:-1]})" if group else "") + unit


def render_page(result: FitResult, data: xr.Dataset) -> str:
    """`data` is the content of fit.nc."""
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A station's name may be in any script.
        figures = _embedded(data)
    in_words = partial(_in_words, parameters_for(tuple(result.forest["layers"])))
    loader = jinja2.PackageLoader("forestwave.report", ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["words"] = in_words
    return environment.get_template("page.html").render(
        result=result,
        attrs=result.dataset.attrs,
        answer=summary.answer(result, lambda name: f"the {in_words(name)}"),
        warnings=[_NAME.sub(lambda name: in_words(name[0]), warning) for warning in result.warnings],
        trust=summary.trust(result),
        parameters=summary.parameter_rows(result),
        rms=summary.rms_rows(result),
        models=NAMES,
        figures=figures,
        preset=preset_text(result),
    )
