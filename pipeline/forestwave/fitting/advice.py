"""A fit's warnings, in plain words, each with what would help."""

from forestwave.fitting.inference.intervals import Uncertainty
from forestwave.fitting.inference.scatter import Scatter
from forestwave.fitting.problem import GAIN, Problem
from forestwave.fitting.search.scan import Landscape

_CAUSES = {
    "degenerate": "the data hardly depend on it, or other free parameters can make up for it",
    "rivals": "separate minima fit about as well",
    "wide": "its interval is too wide to be of use",
    "far_range": "the data are lines of 40 dB a decade, each of which holds only one number",
    "unsupported": "the model misses the shape of the data and does no better than a straight line",
}


def beats_line(rms_db: float, line_rms_db: float) -> bool:
    return rms_db < 0.97 * line_rms_db


def _hint(problem: Problem) -> str:
    def single(*names: str) -> bool:
        return all(len(set(problem.column(name) or [0])) == 1 for name in names)

    lacking = {
        "frequency": ["frequency_mhz"],
        "antenna height": ["tx_height_m", "rx_height_m"],
        "polarization": ["polarization"],
    }
    words = [word for word, names in lacking.items() if single(*names)]
    listed = " or ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
    what = f"at another {listed}" if words else "at more frequencies and heights, and at shorter distances,"
    return f"Measurements {what} would help" + (", as would a calibrated link gain." if problem.gain else ".")


def parameter_warnings(problem: Problem, uncertainty: Uncertainty) -> list[str]:
    found, gains = [], []
    for name, doubt in uncertainty.doubts.items():
        estimate = uncertainty.estimates[name]
        if doubt == "bound":
            found.append(
                f"{name} is at a bound, {estimate.value:.4g}, so it is not determined: the data push it further. "
                f"Widen the bound if that is physical; otherwise check the heights and the fixed parameters. "
                f"{_hint(problem)}"
            )
        elif name.startswith(GAIN):
            gains.append(name)
        else:
            low, high = estimate.interval_95
            found.append(
                f"{name} is not determined: {_CAUSES[doubt]}. Values from {low:.4g} to {high:.4g} fit. {_hint(problem)}"
            )
    if gains:
        found.append(
            f"{', '.join(gains[:4])}{', …' * bool(gains[4:])} is not determined: it depends on the forest, "
            f"or has too few rows."
        )
    return found


def fit_warnings(landscape: Landscape, scatter: Scatter, rivals: int, rms_db: float, line_rms_db: float) -> list[str]:
    found = []
    if rivals:
        found.append(
            f"the data cannot reject {rivals} other minim{'a' if rivals > 1 else 'um'} of the misfit. "
            f"The intervals span them all."
        )
    if scatter.dependence > 1:
        found.append(
            f"the residuals are correlated along the path (r = {scatter.neighbours:.2f} between neighbours), "
            f"so the model misses something there. The intervals count every {scatter.dependence:.1f} rows as one."
        )
    if scatter.excess:
        found.append(
            f"the residuals are {scatter.excess:.1f} times uncertainty_db. The intervals follow the residuals."
        )
    if not beats_line(rms_db, line_rms_db):
        found.append(
            f"the model ({rms_db:.2f} dB rms) does no better than a log-distance line ({line_rms_db:.2f} dB), so these "
            "data are no evidence for the fitted forest."
        )
    if landscape.taken < landscape.wanted:
        found.append(
            f"the search took {landscape.taken:,} samples where the fringes ask for {landscape.wanted:,}, so a better "
            "minimum may exist. Narrow the bounds, free fewer parameters, or raise `effort` under [fit]."
        )
    return found
