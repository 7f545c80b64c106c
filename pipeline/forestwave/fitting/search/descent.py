"""Local minima: from many starts at once, and then through lmfit.

lmfit follows one start and asks for one forest at a time. The search has hundreds of starts, and the engine is several
times faster on a batch of forests, so a small Levenberg–Marquardt takes them all downhill in step first.
"""

import warnings

import lmfit
import numpy as np

from forestwave.fitting.model.likelihood import cost_of
from forestwave.fitting.model.misfit import Misfit


def descend(
    misfit: Misfit,
    starts: np.ndarray,
    movable: np.ndarray | None = None,
    rounds: int = 25,
    enough: float = 0.0,
    trials: int = 10**9,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Positions and costs downhill of `starts`, moving where the mask `movable` allows; and the trials that it took.

    A cost of `enough` ends a descent. When the `trials` run low, only the best go on.
    """
    positions, size = starts.copy(), starts.shape[1]
    movable = np.ones(starts.shape, bool) if movable is None else movable
    residuals = misfit.residuals(positions)
    costs, damping = cost_of(residuals), np.full(len(starts), 1e-2)
    gradient, curvature = np.zeros(starts.shape), np.zeros((len(starts), size, size))
    going, moved = np.isfinite(costs) & movable.any(axis=1), np.ones(len(starts), bool)
    spent = len(starts)
    precision = 0.003 / residuals.shape[1]  # A 95% interval is about 4/rows of the cost.
    for _ in range(rounds):
        going &= costs > enough
        going[np.argsort(np.where(going, costs, np.inf), kind="stable")[max(trials - spent, 0) // (size + 1) :]] = False
        fresh = np.flatnonzero(going & moved)
        slopes = misfit.slopes(positions[fresh], residuals[fresh], movable[fresh])
        gradient[fresh], curvature[fresh] = (
            np.einsum("pai,pi->pa", slopes, residuals[fresh]),
            np.einsum("pai,pbi->pab", slopes, slopes),
        )

        loose = movable & ~((positions <= 0) & (gradient > 0)) & ~((positions >= 1) & (gradient < 0))
        system = curvature * loose[:, :, None] * loose[:, None, :]
        diagonal = np.einsum("paa->pa", system)
        diagonal += damping[:, None] * diagonal + 1e-9 * np.nan_to_num(costs[:, None], posinf=1) + 1e-200
        step = -np.linalg.solve(system, (gradient * loose)[..., None])[..., 0]
        promise = -np.einsum("pa,pa->p", step, gradient)
        going &= promise > precision * costs
        spent += int(movable[fresh].sum() + going.sum())
        if not going.any():
            break

        active = np.flatnonzero(going)
        moves = np.clip(positions[active] + step[active], 0, 1)
        trial_residuals = misfit.residuals(moves)
        trial_costs = cost_of(trial_residuals)
        better = trial_costs < costs[active]
        taken = active[better]
        going[taken] = costs[taken] - trial_costs[better] > precision * costs[taken]
        positions[taken], residuals[taken], costs[taken] = moves[better], trial_residuals[better], trial_costs[better]
        moved[:], moved[taken] = False, True
        damping[active] = np.where(better, damping[active] / 8, np.maximum(damping[active] * 6, 0.1))
    return positions, costs, spent


def refine(misfit: Misfit, position: np.ndarray, trials: int) -> tuple[np.ndarray, float]:
    """One minimum, to full precision."""
    parameters = lmfit.Parameters()
    for axis, start in zip(misfit.axes, position, strict=True):
        parameters.add(axis.name, value=1 + start, min=1, max=2)  # Its finite differences shrink to nothing near 0.

    def position_of(parameters: lmfit.Parameters) -> np.ndarray:
        return np.array([[parameters[axis.name].value - 1 for axis in misfit.axes]])

    def residuals(parameters: lmfit.Parameters) -> np.ndarray:
        return np.nan_to_num(misfit.residuals(position_of(parameters))[0], nan=1e6)  # lmfit would drop the row.

    with warnings.catch_warnings(action="ignore"):  # lmfit's own errors, which are not used, can be NaN.
        options = {"x_scale": "jac", "diff_step": 1e-7, "ftol": 1e-9, "max_nfev": trials}
        result = lmfit.minimize(residuals, parameters, method="least_squares", **options)
    # lmfit stays a hair inside the bounds. Rounding puts what belongs on one back there.
    candidates = np.concatenate([position[None], np.clip(position_of(result.params), 0, 1).round(12)])
    costs = misfit.costs(candidates)
    return candidates[costs.argmin()], float(costs.min())
