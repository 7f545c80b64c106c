"""report.html: one file, with its figures inside and no scripts."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial

import jinja2
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from forestwave.fitting import summary
from forestwave.fitting.prediction.held_out import NAMES
from forestwave.fitting.result import FitResult, curves_of, preset_text
from forestwave.report.fit_figures import NARROW, WIDE, data_figure, misfit_figure, residual_figure
from forestwave.report.style import house_style

_DOTS_PER_INCH = {WIDE: 130, NARROW: 200}


def _embedded(draw: Callable[[float], Figure | None]) -> list[str]:
    """A figure at its two widths, or nothing."""
    images = []
    for width, dpi in _DOTS_PER_INCH.items():
        if figure := draw(width):
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=dpi, metadata={"Software": None})
            images.append("data:image/png;base64," + base64.b64encode(image.getvalue()).decode())
    return images


def _breakable(name: str) -> Markup:
    """A long name may wrap after its underscores."""
    return escape(name).replace("_", Markup("_<wbr>"))


def render_page(result: FitResult) -> str:
    curves = curves_of(result)
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A station's name may be in any script.
        figures = {
            "data": _embedded(partial(data_figure, result, curves)),
            "residuals": _embedded(partial(residual_figure, result)),
            "misfit": _embedded(partial(misfit_figure, result)),
        }
    loader = jinja2.PackageLoader("forestwave.report", ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["breakable"] = _breakable
    return environment.get_template("page.html").render(
        result=result,
        attrs=result.dataset.attrs,
        answer=summary.answer(result),
        trust=summary.trust(result),
        parameters=summary.parameter_rows(result),
        rms=summary.rms_rows(result),
        models=NAMES,
        figures=figures,
        preset=preset_text(result),
    )
