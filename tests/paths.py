"""Paths that tests and benchmarks share."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import forestwave as fw

SHARED = Path(__file__).parents[2] / "shared"
HOLM = SHARED / "measurements" / "holm-1600mhz"
METAL = {"layers": [], "ground_permittivity": 1, "ground_conductivity_ms_per_m": 1e11, "earth_radius_km": "inf"}


def ground_wave_errors():
    table = pd.read_csv(SHARED / "reference" / "groundwave.csv")
    bare = {"model": "path", "layers": [], "tx_height_m": 0, "rx_height_m": 0, "earth_radius_km": 8729.28}
    return fw.compute(rows=table.drop(columns="basic_loss_db"), **bare).basic_loss_db.values - table.basic_loss_db


def reference_paths():
    return [json.loads(line) for line in (Path(__file__).parent / "data" / "paths.jsonl").read_text().splitlines()]


def holm_study():
    """The settings that are published with the measurements, and the measurements."""
    measured = pd.read_csv(HOLM / "loss.csv")
    study = {
        "layers": ["forest"],
        "forest_height_m": 18,
        "forest_permittivity": 1.004,
        "forest_conductivity_ms_per_m": 0.18,
        "ground_permittivity": 15,
        "ground_conductivity_ms_per_m": 1,
        "profile": HOLM / "profile.csv",
        "frequency_mhz": 1599.5,
        "polarization": "horizontal",
        "tx_height_m": 22.9,
        "distance_m": np.unique(measured.distance_m),
        "rx_height_m": np.unique(measured.rx_height_m),
    }
    return study, measured
