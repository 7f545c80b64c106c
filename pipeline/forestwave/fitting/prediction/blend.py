"""Predictions from the forest and the regression together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from forestwave.fitting.inference.noise import Noise
from forestwave.fitting.model.forward import Forward, Links
from forestwave.fitting.places import link_columns
from forestwave.fitting.prediction.forests import Forests, Mixture
from forestwave.fitting.prediction.rivals import Rival, fit_rival
from forestwave.fitting.problem import Problem
from forestwave.parameters import role_of
from forestwave.study.compute.rows import FOR_FITS


def forest_weight(forest: np.ndarray, regression: np.ndarray, weight: np.ndarray, noise: Noise) -> float:
    """The share of the forest that gives the least error, from the errors of the two on rows held out.

    A forest that is the better, and leaves no pattern in its residuals, stands alone: the rest would be noise.
    """
    apart = forest - regression
    share = -(weight * regression) @ apart / size if (size := (weight * apart) @ apart) > 0 else 0.5
    return 1.0 if share > 0.5 and noise.sharing is None else float(np.clip(share, 0, 1))


def blended(forest: Mixture, regression: Mixture, share: float) -> Mixture:
    variance = share * forest.deviations**2 + (1 - share) * regression.deviations**2
    return Mixture(share * forest.means + (1 - share) * regression.means, np.sqrt(variance))


def _same(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    return one.keys() == other.keys() and all(np.all(one[name] == other[name]) for name in one)


@dataclass(frozen=True)
class Blend:
    forests: Forests
    regression: Rival
    campaign: Links
    varied: frozenset[str]  # the parameters that the regression has seen change
    share: float = 1.0  # of the forest

    @classmethod
    def of(cls, problem: Problem, forests: Forests, noise: Noise) -> "Blend":
        regression, campaign = fit_rival(problem, noise=noise), Links.of(problem)
        assert regression is not None
        varied = {
            name for name, column in (campaign.values | link_columns(problem)).items() if len(set(np.ravel(column))) > 1
        }
        varied |= {"model", "earth_radius_km"} if "profile" in varied else set()
        return cls(forests, regression, campaign, frozenset(varied))

    def _like_the_campaign(self, links: Links, forests: Forests) -> Links:
        """The links with all that the campaign never varied put back as it was there."""
        new, values = links.holding({name: one.mean() for name, one in forests.values.items()}).values, {}
        for name, own in self.campaign.values.items():
            first, is_word = np.ravel(own)[0], isinstance(np.ravel(own)[0], str) and role_of(name) != "method"
            if name not in self.varied:
                channels = name == "frequency_mhz" and np.ndim(own)
                values[name] = np.clip(new[name], own.min(), own.max()) if channels else first
            elif name in new:
                values[name] = np.where(np.isin(new[name], own), new[name], first) if is_word else new[name]
        return replace(self.campaign, rows=links.rows, values=values)

    def of_regression(
        self, links: Links, forests: Forests, own: Mixture, labels: Sequence[str] | None, weight: np.ndarray
    ) -> Mixture:
        """The regression, plus the forest's account of whatever the campaign never varied.

        `own` is what the `forests` make of these links. They may differ from the fitted ones in a height or a gain.
        """
        like = self._like_the_campaign(links, forests)
        regression = self.regression.mixture(like, labels, weight)
        means = regression.means[: len(own.means)]
        if not (
            _same(like.values, links.values)
            and _same(forests.values, self.forests.values)
            and forests.gains.keys() == self.forests.gains.keys()
        ):
            losses = Forward(like).losses(self.forests.values, self.forests.distinct)
            means = means + own.means - self.forests.mixture(losses, labels, weight).means
        return Mixture(means, regression.deviations[: len(own.means)])

    def mixture(
        self,
        links: Links,
        labels: Sequence[str] | None,
        weight: np.ndarray | None = None,
        forests: Forests | None = None,
        notes: Any = None,
    ) -> Mixture:
        forests = forests or self.forests
        weight = np.full(links.rows, forests.typical_weight) if weight is None else weight
        own = forests.mixture(
            Forward(links, FOR_FITS.target).losses(forests.values, forests.distinct, notes), labels, weight
        )
        return (
            own
            if self.share == 1
            else blended(own, self.of_regression(links, forests, own, labels, weight), self.share)
        )
