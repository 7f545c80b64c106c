"""The colours of a map. Where the link works they are bright, and where it fails they are grey."""

from dataclasses import dataclass

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize

from forestwave.report.plots.view import View

_WORKS = LinearSegmentedColormap.from_list("works", ["#2a6fb0", "#25a5a8", "#6fcb6b", "#f4e64b", "#f9a33c", "#e8452f"])
_FAILS = LinearSegmentedColormap.from_list("fails", ["#c9c9cc", "#f0eeea"])
_FAILING_DB = 20  # as much of the failing side as the bar shows
EDGE = "#14233c"  # of coverage
UNDEFINED = "#d9a7d4"
_SHADES = 512


@dataclass(frozen=True)
class Shading:
    bar: ScalarMappable
    threshold: float | None  # the value at which the margin is 0, if that is the same everywhere

    def colours(self, values: np.ndarray) -> np.ndarray:
        """RGBA. An infinite loss takes the colour at the end of the bar."""
        return np.array(self.bar.to_rgba(values.clip(*self.bar.get_clim())))

    def mark(self, bar: Colorbar) -> None:
        bar.outline.set_linewidth(0.5)  # type: ignore[operator]
        if self.threshold is not None:
            bar.ax.axhline(self.threshold, color=EDGE, linewidth=1.5)


def _threshold(view: View) -> float | None:
    if "margin" not in view.data:
        return None
    with np.errstate(invalid="ignore"):
        levels = (view.data["value"] + (1 if view.is_loss else -1) * view.data["margin"]).values
    levels = levels[np.isfinite(levels)]
    return float(levels[0].round(6)) if levels.size and np.ptp(levels) < 1e-6 else None


def shading_of(view: View) -> Shading:
    """The bar leaves out the extremes, weighted by area: the cells by the transmitter would take most of it."""
    sign, threshold = -1 if view.is_loss else 1, _threshold(view)
    strength = sign * view.data["value"].values
    area = view.data["distance_m"].broadcast_like(view.data["value"]).transpose(*view.data["value"].dims).values + 1
    finite = np.isfinite(strength)
    weak, strong = (0.0, 1.0)
    if finite.any():
        weak, strong = np.quantile(strength[finite], [0.02, 0.995], weights=area[finite], method="inverted_cdf")
    if threshold is None:
        strong = max(strong, weak + 1e-3)
        shades = _WORKS(np.linspace(0, 1, _SHADES))
    else:
        least = sign * threshold
        weak, strong = least - _FAILING_DB, least + max(20, 10 * np.ceil((strong - least) / 10))
        failing = round(_SHADES * _FAILING_DB / (strong - weak))
        shades = np.vstack([_FAILS(np.linspace(0, 1, failing)), _WORKS(np.linspace(0, 1, _SHADES - failing))])
    colours = ListedColormap(shades[::sign]).with_extremes(bad=UNDEFINED)
    low, high = sorted([sign * weak, sign * strong])
    return Shading(ScalarMappable(Normalize(low, high), colours), threshold)
