import numba
import numpy as np

from forestwave.physics import lanes
from forestwave.physics.lanes import load, store


@numba.njit
def apply(source, out):
    for row in range(len(source)):
        z = load(source, (row, 0))
        store(out, (0, row, 0), lanes.exp(z))
        store(out, (1, row, 0), lanes.sqrt(z))
        store(out, (2, row, 0), lanes.inverse(z))
        store(out, (3, row, 0), lanes.multiply_add(2 - z, z * 1j, lanes.conjugate(z)))


def test_lanes_agree_with_numpy_to_rounding():
    rng = np.random.default_rng(0)
    source = rng.choice([-1, 1], (500, 2, 16)) * 10 ** rng.uniform(-8, np.array([[2.4], [6]]), (500, 2, 16))
    out, z = np.empty((4, *source.shape)), source[:, 0] + 1j * source[:, 1]
    apply(source, out)
    expected = [np.exp(z), np.sqrt(z), 1 / z, 2 - z + 1j * abs(z) ** 2]
    np.testing.assert_allclose(out[:, :, 0] + 1j * out[:, :, 1], expected, rtol=2e-15)
