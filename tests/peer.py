"""The same forests in empymod, which has z pointing down and time as exp(+iωt)."""

import numpy as np

ACCURATE = {"ht": "qwe", "htarg": {"nquad": 401, "maxint": 3000, "rtol": 1e-10, "pts_per_dec": 0}, "xdirect": False}
COMPONENT = {"vertical": 33, "horizontal": 22}


def empymod_arguments(point):
    """Keywords of `empymod.dipole`, but for `ab`, from a cube in which all but the distance is fixed."""

    def get(name, otherwise=None):
        return float(point[name] if name in point.coords else point[otherwise])

    layers = [name.removesuffix("_thickness_m") for name in point.coords if name.endswith("_thickness_m")]
    if layers:
        tops = np.cumsum([get(f"{layer}_thickness_m") for layer in reversed(layers)])[::-1]
    else:
        layers, tops = ["canopy", "trunk"], [get("forest_height_m"), get("forest_height_m") / (1 + get("s_over_h"))]

    def column(what, air):
        names = [(f"{name}_{what}", f"{name}_{what.removeprefix('vertical_')}") for name in [*layers, "ground"]]
        return np.array([air, *(get(*pair) for pair in names)])

    across, along = column("conductivity_ms_per_m", 1e-17), column("vertical_conductivity_ms_per_m", 1e-17)
    distance = np.atleast_1d(point.distance_m.values)
    return {
        "src": [0, 0, -get("tx_height_m")],
        "rec": [distance, 0 * distance, -get("rx_height_m")],
        "depth": [*(-top for top in tops), 0],
        "res": 1000 / across,
        "aniso": np.sqrt(across / along),
        "epermH": column("permittivity", 1),
        "epermV": column("vertical_permittivity", 1),
        "freqtime": 1e6 * get("frequency_mhz"),
        "verb": 0,
    }


def basic_loss(field, frequency_mhz):
    k0 = 2e6 * np.pi * frequency_mhz / 299792458
    return 20 * np.log10(376.730313412 * k0**2 / (2 * np.pi * np.abs(np.asarray(field))))
