"""A fit's numbers as text, for the terminal, a notebook and the report alike."""

import math
from collections.abc import Callable
from html import escape
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from forestwave.fitting.result import FitResult

HEADINGS = ("parameter", "start", "fitted", "95% interval", "status")


class Row(NamedTuple):
    name: str
    start: str
    fitted: str
    interval: str
    status: str


def _row(name: str, start: str, value: float, interval: tuple[float, float], status: str) -> Row:
    """Values are rounded to the third digit of their interval's width."""
    low, high = interval
    decimals = min(max(1 - math.floor(math.log10(max(high - low, 1e-12))), 0), 8) + 1
    return Row(name, start, f"{value:.{decimals}f}", f"{low:.{decimals}f} to {high:.{decimals}f}", status)


def parameter_rows(result: "FitResult") -> list[Row]:
    """The free parameters, and then the uncertain ones."""
    rows = []
    for name, estimate in result.parameters.items():
        start = result.start["parameters"].get(name)
        status = "at a bound" if estimate.at_bound else "determined" if estimate.determined else "not determined"
        rows.append(_row(name, "" if start is None else f"{start:g}", estimate.value, estimate.interval_95, status))
    for name, entry in result.assumed.items():
        rows.append(_row(name, entry["given"], entry["value"], entry["interval_95"], "assumed"))
    return rows


def rms_rows(result: "FitResult") -> list[tuple[str, float]]:
    rows = [
        ("fitted forest", result.rms_db),
        ("start", result.start["rms_db"]),
        ("log-distance line", result.log_distance_rms_db),
    ]
    return [(name, rms) for name, rms in rows if rms is not None]


def answer(result: "FitResult", in_words: Callable[[str], str]) -> str:
    """What the data determine, in a sentence."""

    def listed(names: list[str], word: str) -> str:
        names = list(map(in_words, names))
        shown = names if len(names) <= 4 else [*names[:3], f"{len(names) - 3} more"]
        return f" {word} ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))

    sure = [name for name, estimate in result.parameters.items() if estimate.determined]
    unsure = [name for name in result.parameters if name not in sure]
    if not sure:
        return f"The data do not determine {'any of the free parameters' if unsure[2:] else listed(unsure, 'or')}."
    return f"The data determine {listed(sure, 'and')}" + (f", but not {listed(unsure, 'or')}." if unsure else ".")


def trust(result: "FitResult") -> list[str]:
    """How far to trust a prediction, in a few sentences."""
    if result.held_out is None:
        return ["No rows were held out, so the forest's predictions are untested."]
    share = result.held_out["coverage_95"]
    remark = ", so take them as too narrow." if share < 0.85 else "."
    weight, rms = result.held_out["forest_weight"], result.held_out["rms_db"]["prediction"]
    parts = "the forest alone" if weight == 1 else f"{weight:.0%} of the forest and {1 - weight:.0%} of the regression"
    return [
        result.held_out["verdict"],
        f"Predictions take {parts}. Made in that way, they were off by {rms:.1f} dB, "
        f"and their 95% bands held {share:.0%} of those rows{remark}",
    ]


def _scores(result: "FitResult") -> list[str]:
    def listed(scores: list[tuple[str, float]]) -> str:
        return ", ".join(f"{name} {rms:.2f} dB" for name, rms in scores)

    lines = [f"rms over {result.points:,} rows: {listed(rms_rows(result))}"]
    if result.held_out:
        lines.append(f"rms held out by {result.held_out['by']}: {listed(list(result.held_out['rms_db'].items()))}")
    return lines


def as_text(result: "FitResult") -> str:
    rows = [HEADINGS, *parameter_rows(result)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([result.title, "", *table, "", *_scores(result), *trust(result)])


def as_html(result: "FitResult") -> str:
    def each(tag: str, texts: tuple[str, ...] | list[str]) -> str:
        return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

    rows = "".join(f"<tr>{each('td', row)}</tr>" for row in parameter_rows(result))
    table = f"<table><thead><tr>{each('th', HEADINGS)}</tr></thead><tbody>{rows}</tbody></table>"
    notes = each("p", [*_scores(result), " ".join(trust(result))])
    return f"<div>{each('h4', [result.title])}{table}{notes}<ul>{each('li', result.warnings)}</ul></div>"
