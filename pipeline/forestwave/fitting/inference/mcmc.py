"""Samples the posterior with emcee, through lmfit. The prior is uniform on each axis of the search."""

import contextlib
import io
import warnings

import lmfit
import numpy as np

from forestwave.fitting.inference.noise import Noise
from forestwave.fitting.model.misfit import Misfit
from forestwave.progress import Bar

_SEED = 1982
_LEAST_INDEPENDENT = 20  # autocorrelation times in a chain


def sample(
    misfit: Misfit, accepted: np.ndarray, noise: Noise, steps: int, bar: Bar
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Samples by parameter, and warnings. Walkers start on forests that the data accept, so in every minimum."""
    rng, walkers = np.random.default_rng(_SEED), max(16, 4 * len(misfit.axes))
    parameters = lmfit.Parameters()
    for axis, start in zip(misfit.axes, accepted[0], strict=True):
        parameters.add(axis.name, value=start, min=0, max=1)
    jitter = 1e-3 * misfit.cell * rng.standard_normal((walkers, len(misfit.axes)))
    starts = 1 - np.abs(1 - np.abs(accepted[rng.integers(len(accepted), size=walkers)] + jitter))
    bar.resize(walkers * steps)

    def log_probability(parameters: lmfit.Parameters) -> float:
        bar.advance()
        position = np.array([[parameters[axis.name].value for axis in misfit.axes]])
        return max(float(noise.log_likelihood(noise.judged(misfit.outcome(position).residuals))[0]), -1e300)

    # lmfit prints emcee's complaint about a short chain; it is worded below instead.
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        minimizer = lmfit.Minimizer(log_probability, parameters)
        result = minimizer.emcee(steps=steps, nwalkers=walkers, burn=steps // 4, pos=starts, seed=_SEED, progress=False)
        times = minimizer.sampler.get_autocorr_time(tol=0)
    chain = misfit.values(result.chain.reshape(-1, len(misfit.axes)))
    if steps >= _LEAST_INDEPENDENT * times.max():
        return chain, []
    return chain, [
        f"the MCMC chain is short: {steps} steps, for an autocorrelation time of {times.max():.0f}. Raise mcmc_steps."
    ]
