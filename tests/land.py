"""Losses that were measured on real land, and what the models make of them. ../shared/measurements has the data."""

from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.optimize import least_squares, minimize
from scipy.stats import norm

import forestwave as fw
from forestwave.physics import budget, engine
from forestwave.physics.media import Media, wavenumber
from forestwave.physics.path.route import Route, routes_of
from forestwave.physics.path.scatter import FITTED, Constants, Land
from forestwave.study.study import make_study
from tests.paths import SHARED

MEASURED = SHARED / "measurements"
FOREST = {"preset": "temperate-mixed"}
LINK = ["frequency_mhz", "polarization", "tx_height_m", "rx_height_m", "distance_m"]
FOLDS = 5


def _campaign(name):
    table = pd.read_csv(MEASURED / name / "loss.csv")
    profiles = {
        path: {"forest_height_m": [0] * len(rows)} | rows.drop(columns="path_id").to_dict("list")
        for path, rows in pd.read_csv(MEASURED / name / "profiles.csv").groupby("path_id")
    }
    return table.assign(profile=table.path_id.map(profiles))


def measured_paths():
    """NTIA's and Aalborg's losses in one table. A `group` is a region of the first, or a frequency of the second."""
    ntia, roads = _campaign("ntia"), _campaign("aalborg")
    ntia["group"] = ntia.region.str.title()
    roads = roads.assign(region="denmark", censored=0, group=roads.frequency_mhz.map("Aalborg, {:.0f} MHz".format))
    table = pd.concat([ntia, roads.sort_values("frequency_mhz", kind="stable")], ignore_index=True)
    # An open and a concealed transmitter at one place share their path, so they must share their fold.
    places = table.path_id.str.replace(r"_[OC]$", "", regex=True)
    return table.assign(fold=np.unique(places, return_inverse=True)[1] % FOLDS)


def computed(table, quantity="basic_loss_db", columns=(), **keywords):
    found = np.empty(len(table))
    for rows in table.groupby("path_id").indices.values():
        own = table.iloc[rows]
        cube = fw.compute(
            **FOREST | keywords, profile=own.profile.iloc[0], rows=own[[*LINK, *columns]], quantities=quantity
        )
        found[rows] = cube[quantity]
    return found


@contextmanager
def finest_marches():
    """Give `terrain` the marches of `path`: every row of a profile, and as fine as their own errors ask."""
    with patch.object(engine, "routes_of", lambda _, *link: routes_of("path", *link)):
        yield


def errors(table, predicted):
    """A censored loss is a lower bound, and only a prediction below it is an error."""
    found = predicted - table.basic_loss_db
    return found.where((table.censored == 0) | (found < 0), 0)


def rms(table, predicted):
    return (errors(table, predicted) ** 2).groupby(table.group, sort=False).mean() ** 0.5


def _weights(table):
    """Each of the three regions counts alike, however many rows it has."""
    return 1 / table.groupby("region").region.transform("size").to_numpy()


class Calibration:
    """The model `terrain` on a table, for any constants, from one set of marches."""

    def __init__(self, table):
        self.table, self._lands = table, []
        for rows in table.groupby(["path_id", *LINK[:3]]).indices.values():
            own, first = table.iloc[rows], table.iloc[rows[0]]
            study = make_study(FOREST | dict(first[[*LINK, "profile"]]))
            media = Media.from_parameters({k: np.array(s.values) for k, s in study.parameters.items()}, study.layers)
            (heights, height), (distances, distance) = (np.unique(own[name], return_inverse=True) for name in LINK[3:])
            route, axis = (
                Route.of(media, distances[-1], thinned=True),
                "z" if first.polarization == "vertical" else "phi",
            )
            land = Land.of(route, first.tx_height_m, heights, distances, [axis])
            self._lands.append((rows, (height, distance), f"e_{axis}/{axis}", land))
        self.terrain = computed(table, model="terrain")
        self.shadow, dimming, scattered = self._terms(FITTED)
        self._steady = np.maximum(10 ** ((dimming - self.terrain) / 10) - scattered, 0)

    def _terms(self, constants):
        terms = np.empty((3, len(self.table)))
        for rows, places, element, land in self._lands:
            terms[:, rows] = [term[places] for term in land.scatter([element], constants).values()]
        return terms

    def losses(self, constants):
        _, dimming, scattered = self._terms(constants)
        return dimming - 10 * np.log10(self._steady + scattered)

    def fit(self, rows):
        """The search starts far from the constants in use, so that they lend nothing to a held-out score."""
        weights = np.sqrt(_weights(self.table)) * rows

        def misfit(logarithms):
            return errors(self.table, self.losses(Constants(*np.exp(logarithms)))) * weights

        return Constants(*np.exp(least_squares(misfit, np.log([0.1, 0.05, 1000, 5]), ftol=1e-6).x))

    def spread(self, constants):
        return budget.usual_scatter_db(wavenumber(self.table.frequency_mhz.to_numpy()), self.shadow, constants)

    def fit_spread(self, predicted, rows):
        found, weights = errors(self.table, predicted), _weights(self.table) * rows
        return minimize(
            lambda x: -weights @ norm.logpdf(found, scale=self.spread(x)), [8, 0, 0], method="Nelder-Mead"
        ).x

    def held_out(self):
        """Each row's loss and its scatter, from constants that were fitted without its path."""
        predicted, spread = np.empty((2, len(self.table)))
        for fold in range(FOLDS):
            own = (self.table.fold == fold).to_numpy()
            losses = self.losses(self.fit(~own))
            predicted[own], spread[own] = losses[own], self.spread(self.fit_spread(losses, ~own))[own]
        return predicted, spread


def inside_band(table, predicted, spread):
    """Whether the 90% band holds each loss."""
    return errors(table, predicted).abs() < norm.ppf(0.95) * spread


def marburg():
    """The stretches that were well heard, and the site."""
    folder = MEASURED / "marburg-150mhz"
    table = pd.read_csv(folder / "stretches.csv").query("well_heard == 1").reset_index(drop=True)
    rasters = {"elevation": str(folder / "terrain.tif"), "forest_height": str(folder / "assumed-canopy.tif")}
    return table, {"latitude_deg": table.tx_latitude_deg[0], "longitude_deg": table.tx_longitude_deg[0]} | rasters


def marburg_errors(model):
    """Of a model, or of one of the table's columns. The powers are relative, so each station gets a gain."""
    table, site = marburg()
    if model in table:
        loss = table[model]
    else:
        link = {"frequency_mhz": 150, "tx_height_m": 9, "rx_height_m": 1.5, "model": model}
        loss = fw.compute(**FOREST, **link, site=site, rows=table.filter(like="_deg")).basic_loss_db.values
    gains = table.received_power_db + loss
    return gains - gains.groupby(table.station).transform("mean")
