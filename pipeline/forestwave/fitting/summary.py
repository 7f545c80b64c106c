"""A fit's numbers as text, for the terminal and the report alike."""

import math

from forestwave.fitting.result import FitResult

HEADINGS = ("parameter", "start", "fitted", "95% interval", "status")


def parameter_rows(result: FitResult) -> list[tuple[str, ...]]:
    """Values are rounded to the third digit of their interval's width."""
    rows: list[tuple[str, ...]] = []
    for name, estimate in result.parameters.items():
        low, high = estimate.interval_95
        decimals = min(max(1 - math.floor(math.log10(max(high - low, 1e-12))), 1), 8) + 1
        start = result.start["parameters"].get(name)
        status = "at a bound" if estimate.at_bound else "determined" if estimate.determined else "not determined"
        interval = f"{low:.{decimals}f} to {high:.{decimals}f}"
        rows.append((name, "" if start is None else f"{start:g}", f"{estimate.value:.{decimals}f}", interval, status))
    return rows


def rms_rows(result: FitResult) -> list[tuple[str, float]]:
    rows = [
        ("fitted forest", result.rms_db),
        ("start", result.start["rms_db"]),
        ("log-distance line", result.log_distance_rms_db),
    ]
    return [(name, rms) for name, rms in rows if rms is not None]
