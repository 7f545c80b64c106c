"""The warnings that a computation can earn, in words."""

from collections.abc import Iterable, Mapping

from forestwave.errors import warn
from forestwave.parameters import VALID_BAND

_REASONS = {
    "doubtful": "are past trusting: their numerical error may exceed 0.01 dB, because the field there is too weak to "
    "tell from rounding. The quantity error_db gives the bound at each point.",
    "too_fine": "are NaN: the layers are too many wavelengths thick, or guide too many waves, to be resolved.",
    "no_resistance": "have NaN for radio_loss_db, which is undefined for an antenna at or below the ground: its "
    "resistance is not finite. Use basic_loss_db there.",
    "formula_no_field": "have NaN for the fields and the optimal tilt, since an empirical formula gives only a loss.",
    "formula_grounded": "are NaN: the plane-earth formula, which itu-p833 builds on, needs both antennas above the "
    "ground. Model 'exact' holds there.",
    "weissberger_range": "lie outside the published range of model 'weissberger', which is 230 MHz and above, through "
    "up to 400 m of trees.",
    "p833_range": "lie outside the range of model 'itu-p833', whose constants are published for 105.9 to 2117.5 MHz. "
    "Those of the nearest frequency are used.",
}
_MODEL_GAPS = {
    "lateral_on_axis": "at distance 0",
    "lateral_no_boundary": "where all is air, with no boundary to run along",
    "rays_apart": "where the antennas are in different layers",
    "rays_uniaxial": "where the antennas' layer is uniaxial",
    "rays_on_axis": "at distance 0",
    "rays_endless": "where the sum of reflections does not converge",
}


def band_note(frequencies: Iterable[float]) -> list[str]:
    low, high = VALID_BAND
    outside = sorted({frequency for frequency in frequencies if not low <= frequency <= high})
    if not outside:
        return []
    shown = " and ".join(f"{frequency:g}" for frequency in dict.fromkeys([outside[0], outside[-1]]))
    return [
        f"frequency_mhz reaches {shown} MHz, outside {low:g} to {high:g} MHz. The arithmetic holds, but there a forest "
        "is not shown to act as uniform layers."
    ]


def engine_notes(counts: Mapping[str, int], points: int) -> list[str]:
    """One message for each kind of trouble, and one for each model that does not apply everywhere."""
    messages = [f"{counts[key]:,} of {points:,} points {text}" for key, text in _REASONS.items() if counts.get(key)]
    for model in ("lateral", "rays"):
        gaps = [
            f"{text} ({counts[key]:,} points)"
            for key, text in _MODEL_GAPS.items()
            if key.startswith(model) and counts.get(key)
        ]
        if gaps:
            messages.append(
                f"model '{model}' does not apply, and gives NaN, {'; '.join(gaps)}. Model 'exact' holds there."
            )
    return messages


def warn_all(messages: Iterable[str]) -> None:
    for message in messages:
        warn(message)
