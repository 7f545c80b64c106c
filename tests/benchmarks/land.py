"""The model `terrain` against measured losses, as docs/validation.md reports: python -m tests.benchmarks.land

It also fits the model's constants, and with `--draw` it redraws that page's picture.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import forestwave as fw
from forestwave.report.style import house_style
from forestwave.study.presets import bundled_presets
from tests import land
from tests.benchmarks.common import at_most, show
from tests.sites.land import link_losses, random_links, reversed_links

PICTURE = Path(__file__).parents[2] / "docs/gallery/measured.png"
COLOURS = {"denmark": "#b5b5b5", "virginia": "#e08214", "colorado": "#2166ac"}
PLACES = {"denmark": "Danish farmland", "virginia": "Virginia's wooded hills", "colorado": "Colorado's mountains"}


def draw(table, predictions):
    free = 20 * np.log10(4 * np.pi * table.distance_m * table.frequency_mhz / 299.792458)
    with house_style():
        figure = Figure(figsize=(8.4, 8.4), layout="constrained")
        for axes, (name, predicted) in zip(figure.subplots(2, 2).flat, predictions.items(), strict=True):
            axes.axline((0, 0), slope=1, color="black", linewidth=0.7)
            for region, colour in COLOURS.items():
                own = table.region == region
                error = np.sqrt(np.mean(land.errors(table, predicted)[own] ** 2))
                look = {"s": 3 if region == "denmark" else 12, "color": colour, "linewidths": 0}
                label = f"{PLACES[region]}: {error:.1f} dB rms"
                axes.scatter((table.basic_loss_db - free)[own], (predicted - free)[own], label=label, **look)
            axes.set(title=name, xlim=(-15, 125), ylim=(-15, 125), aspect="equal")
            axes.legend(loc="lower right", fontsize=8)
        figure.supxlabel("Measured loss over that of free space (dB)")
        figure.supylabel("Predicted loss over that of free space (dB)")
        figure.savefig(PICTURE, dpi=110)


def measured():
    table = land.measured_paths()
    calibration, everything = land.Calibration(table), np.ones(len(table))
    (held_out, spread), path = calibration.held_out(), land.computed(table, model="path")
    print(calibration.fit(everything), "and the usual scatter", calibration.fit_spread(held_out, everything))
    predictions = {
        "forestwave: terrain, on paths held out": held_out,
        "forestwave: path": path,
        "Longley-Rice (ITM)": table.itm_db,
        "ITU-R P.1812": table.p1812_db,
    }
    scores = {name: land.rms(table, values) for name, values in (predictions | {"in use": calibration.terrain}).items()}
    inside = land.inside_band(table, held_out, spread)
    scores["90% band holds"] = inside.groupby(table.group).mean()
    print(pd.DataFrame(scores).round(2).to_string(), inside.groupby(table.region).mean().round(2), sep="\n")
    with land.finest_marches():
        finest = land.computed(table, model="terrain")
    at_most(
        "the most that the finest marches move a score, dB",
        (land.rms(table, finest) - scores["in use"]).abs().max(),
        0.2,
    )
    for model in ("terrain", "path", "itm_db", "p1812_db"):
        show(f"Marburg, {model}: rms with a gain for each station, dB", f"{land.marburg_errors(model).std(ddof=0):.1f}")
    if "--draw" in sys.argv:
        draw(table, predictions)


def cuts():
    links = random_links(200, seed=0, farthest=4000)
    for preset, frequency in [
        *((name, 150) for name in bundled_presets()),
        ("temperate-mixed", 915),
        ("temperate-rain", 450),
    ]:
        usual = link_losses(links, preset, frequency)
        others = {
            "steps of 2.3 m": link_losses(links, preset, frequency, step_m=2.3),
            "the way back": link_losses(reversed_links(links), preset, frequency),
        }
        for name, other in others.items():
            show(f"{preset}, {frequency} MHz: within 2 dB of {name}", f"{np.mean(abs(other - usual) < 2):.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fw.ForestwaveWarning)
    if land.MEASURED.exists():
        measured()
    cuts()
