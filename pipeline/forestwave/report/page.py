"""report.html: one file, with its figures inside and no scripts."""

import base64
import io
import warnings

import jinja2
from matplotlib.figure import Figure

from forestwave.fitting.result import FitResult, preset_text
from forestwave.fitting.summary import HEADINGS, parameter_rows, rms_rows
from forestwave.report.fit_figures import data_figure, misfit_figure, residual_figure
from forestwave.report.style import house_style


def _embedded(figure: Figure | None) -> str | None:
    if figure is None:
        return None
    image = io.BytesIO()
    figure.savefig(image, format="png", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def render_page(result: FitResult) -> str:
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A station's name may be in any script.
        figures = [_embedded(draw(result)) for draw in (data_figure, residual_figure, misfit_figure)]
    loader = jinja2.PackageLoader("forestwave.report", ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.get_template("page.html").render(
        result=result,
        attrs=result.dataset.attrs,
        headings=HEADINGS,
        parameters=parameter_rows(result),
        rms=rms_rows(result),
        figures=figures,
        preset=preset_text(result),
    )
