"""A slow, plain integration that shares no code and no method with the engine.

It works in SI units, solves the boundary conditions as a linear system at every wavenumber, and uses Gauss rules short
enough to follow each oscillation of SciPy's Bessel functions. The tails are turned into the complex plane.
"""

import numpy as np
from scipy import constants, special


def random_forest(rng):
    """Keywords of `fw.compute` for a forest of up to four layers, some uniaxial or lossless, and a link in it."""

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    layers = [f"layer{n}" for n in range(rng.integers(0, 5))]
    given = {"layers": layers, "ground_permittivity": spread(3, 90), "ground_conductivity_ms_per_m": spread(0.1, 4000)}
    for layer in layers:
        given[f"{layer}_thickness_m"] = spread(0.3, 20)
        for way in ["", "vertical_"][: 1 + (rng.random() < 0.3)]:
            given[f"{layer}_{way}permittivity"] = 1 + spread(0.005, 0.6)
            given[f"{layer}_{way}conductivity_ms_per_m"] = spread(0.005, 1.5) * (rng.random() > 0.12)
    for side in ("tx", "rx"):
        given[f"{side}_height_m"] = rng.choice([spread(0.2, 30), -spread(0.02, 1), spread(30, 300)], p=[0.8, 0.1, 0.1])
    if rng.random() < 0.25:
        given["rx_height_m"] = given["tx_height_m"]
    return given | {"frequency_mhz": spread(0.3, 600)}


def _scalar_green(wavenumbers, k0, floors, horizontal, vertical, source, receiver, tm):
    """g(z, z′), ∂g/∂z′ and ∂²g/∂z∂z′. Regions run upwards; each holds a rising and a falling wave."""
    gamma = np.sqrt(wavenumbers[:, None] ** 2 * (horizontal / vertical if tm else 1) - k0**2 * horizontal)
    admittance = gamma / horizontal if tm else gamma
    regions = len(horizontal)

    def waves(region, z):
        zero = np.zeros(len(wavenumbers))
        rising = np.exp(-gamma[:, region] * (z - floors[region - 1])) if region else zero
        falling = np.exp(-gamma[:, region] * (floors[region] - z)) if region < regions - 1 else zero
        return rising, falling

    home, where = np.searchsorted(floors, [source, receiver])

    def direct(z):
        """The source's own wave, and its derivative in z′."""
        wave = np.exp(-gamma[:, home] * abs(z - source)) / (2 * admittance[:, home])
        return np.stack([wave, wave * gamma[:, home] * (1 if z >= source else -1)], axis=1)

    matrix = np.zeros((len(wavenumbers), 2 * regions, 2 * regions), complex)
    known = np.zeros((len(wavenumbers), 2 * regions, 2), complex)
    matrix[:, -2, 0] = matrix[:, -1, -1] = 1  # Nothing comes in from infinity.
    for face, z in enumerate(floors):
        scale = 1 / (np.abs(admittance[:, face]) + np.abs(admittance[:, face + 1]))
        for region, sign in ((face, 1), (face + 1, -1)):
            rising, falling = waves(region, z)
            slope = sign * admittance[:, region] * scale
            matrix[:, 2 * face, 2 * region], matrix[:, 2 * face, 2 * region + 1] = sign * rising, sign * falling
            matrix[:, 2 * face + 1, 2 * region] = -slope * rising
            matrix[:, 2 * face + 1, 2 * region + 1] = slope * falling
            if region == home:
                known[:, 2 * face] -= sign * direct(z)
                known[:, 2 * face + 1] -= -sign * slope[:, None] * direct(z)
    amplitudes = np.linalg.solve(matrix, known)
    rising, falling = (amplitudes[:, 2 * where + n] * wave[:, None] for n, wave in enumerate(waves(where, receiver)))
    if where == home and receiver >= source:
        rising = rising + direct(receiver)
    elif where == home:
        falling = falling + direct(receiver)
    return (rising + falling)[:, 0], (rising + falling)[:, 1], gamma[:, where] * (falling - rising)[:, 1]


def _gauss(corners, steps):
    nodes, weights = np.polynomial.legendre.leggauss(20)
    sides = zip(corners, corners[1:], steps, strict=False)
    edges = np.concatenate(
        [np.linspace(a, b, int(abs(b - a) / step) + 2)[:-1] for a, b, step in sides] + [corners[-1:]]
    )
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def basic_losses(given, depth=1.0):
    """The basic loss of `vertical`, `horizontal`, and `inclined` at tilt 0. Another `depth` gives another path."""
    omega = 2e6 * np.pi * given["frequency_mhz"]
    k0, rho, source, receiver = omega / constants.c, given["distance_m"], given["tx_height_m"], given["rx_height_m"]
    names = ["ground", *reversed(given["layers"])]

    def permittivities(way):
        def get(name, what):
            return given.get(f"{name}_{way}{what}", given[f"{name}_{what}"])

        loss = 1e-3j / (omega * constants.epsilon_0)
        return np.array([get(name, "permittivity") + loss * get(name, "conductivity_ms_per_m") for name in names] + [1])

    horizontal, vertical = permittivities(""), permittivities("vertical_")
    floors = np.cumsum([0] + [given[f"{name}_thickness_m"] for name in names[1:]])
    home, where = np.searchsorted(floors, [source, receiver])
    indices = k0 * np.sqrt(np.concatenate([horizontal, vertical]))
    end = 1.5 * np.abs(indices[indices.imag * rho < 150]).max() + 5 / rho
    drop = depth * min(2 / max(rho, 2 * floors[-1], abs(source) + abs(receiver)), 0.1 * k0)
    path, steps = _gauss(np.array([0, 3 * drop - 1j * drop, end - 1j * drop]), [drop / 2, 2 * drop])
    turn = np.exp(0.2j * np.pi)  # A uniaxial layer can have poles from 45° on.
    pieces = [(path, steps, special.jv)]
    for direction, hankel in ((turn, special.hankel1), (np.conj(turn), special.hankel2)):
        reach = 90 / (rho + abs(source - receiver) / 20)
        step = min(reach / 40, end / 4, 2 / (floors[-1] + 1))
        tail, weights = _gauss(end - 1j * drop + np.array([0, reach * direction]), [step])
        pieces.append((tail, weights / 2, hankel))

    fields = np.zeros(3, complex)
    for wavenumbers, weights, bessel in pieces:
        for part in np.array_split(np.arange(len(weights)), len(weights) // 20_000 + 1):
            lam = wavenumbers[part]
            stack = (lam, k0, floors, horizontal, vertical, source, receiver)
            (g, slope, both), te = _scalar_green(*stack, tm=True), _scalar_green(*stack, tm=False)[0]
            j0, j1 = bessel(0, lam * rho), bessel(1, lam * rho)
            over_x = j1 / (lam * rho)
            integrands = [
                lam**2 * g * j0 / (vertical[home] * vertical[where]),
                both * over_x / (horizontal[home] * horizontal[where]) + k0**2 * te * (j0 - over_x),
                lam * slope * j1 / (horizontal[home] * vertical[where]),
            ]
            fields += np.array(integrands) @ (lam * weights[part])
    with np.errstate(divide="ignore"):
        return -20 * np.log10(np.abs(fields) / k0**3)
