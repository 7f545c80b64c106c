"""Writes docs/parameters.md from the tables in the code: `make reference`. A test fails if the page is stale."""

from pathlib import Path

from forestwave.cli.library import reference_rows
from forestwave.parameters import COINCIDENT_M, DEFAULT_LAYERS, MOST_LAYERS, MOST_VALUES
from forestwave.study.presets import bundled_presets

PAGE = Path(__file__).with_name("parameters.md")


def _table(rows: list[tuple[str, ...]]) -> str:
    lines = [rows[0], ("---",) * len(rows[0]), *((f"`{row[0]}`", *row[1:]) for row in rows[1:])]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _presets() -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [("Preset", "What it is", "Thickness, permittivity, conductivity")]
    for name, preset in bundled_presets().items():
        values, parts = preset.with_thicknesses(), []
        for layer in (*preset.layers, "ground"):
            thickness = f"{values[f'{layer}_thickness_m']:g} m, " if layer != "ground" else ""
            material = f"{values[f'{layer}_permittivity']:g}, {values[f'{layer}_conductivity_ms_per_m']:g} mS/m"
            if exponent := values.get(f"{layer}_conductivity_exponent"):
                material += f" × (f / 100 MHz)^{exponent:g}"
            parts.append(f"{layer}: {thickness}{material}")
        rows.append((name, preset.description, "<br>".join(parts)))
    return rows


def page() -> str:
    tables = reference_rows()
    return f"""# Parameters, quantities and presets

<!-- Written by `make reference` from pipeline/forestwave/parameters.py. Edit that, not this. -->

## Parameters

Each name is the TOML key, the Python keyword, the dimension of a cube, the column of a table and the name in a fit.
`forestwave parameters` prints this list.

`layers` names up to {MOST_LAYERS} layers from the top down. The default is `{list(DEFAULT_LAYERS)}`, and `[]` is bare
ground. It is the one parameter that cannot be swept.

{_table(tables["parameters"])}

Any number may also be [uncertain, or come from a table of rows](studies.md).
An axis holds up to {MOST_VALUES:,} values. Antennas closer than {COINCIDENT_M * 1e6:g} µm are refused as coincident.

## Quantities

{_table(tables["quantities"])}

Fields have the dimension `component`, with the values `rho` (away from the transmitter), `phi` (across the path) and
`z` (up). [The model](model.md) gives the equations.

## Presets

{_table(_presets())}

In `thailand`, S/H = 9 is our assumption. In the temperate presets, the height and the ground are. Any presets can be
swept together. [Choosing a forest](links.md#choosing-a-forest) says how little a preset can know, and how to get a
band.
"""


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
