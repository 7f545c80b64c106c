"""The lateral wave and the rays."""

import numpy as np
import pytest

import forestwave as fw

POINTING = {"polarization": ["vertical", "horizontal", "inclined"], "tilt_deg": 20, "azimuth_deg": 30}


def test_lateral_tends_to_exact_as_one_over_distance():
    cube = fw.compute(
        preset="four-layer",
        s_over_h=2,
        trunk_vertical_permittivity=1.1,
        frequency_mhz=25.5,
        distance_m=[1e4, 1e5],
        earth_radius_km="inf",
        tx_height_m=[-0.2, 1, 10, 14],
        rx_height_m=[0, 5, 20],
        model=["exact", "lateral"],
        quantities=["e_field", "h_field"],
        **POINTING,
    )
    for field in (cube.e_field, cube.h_field):
        exact = field.sel(model="exact")
        gap = np.sqrt(
            (abs(field.sel(model="lateral") - exact) ** 2).sum("component") / (abs(exact) ** 2).sum("component")
        )
        assert gap.isel(distance_m=1).max() < 0.02
        assert (gap.isel(distance_m=1) < 0.12 * gap.isel(distance_m=0)).all()


@pytest.mark.parametrize("polarization", ["vertical", "horizontal"])
@pytest.mark.parametrize("frequency", [6, 25.5, 100])
def test_lateral_is_the_thesis_series_but_for_the_errata(polarization, frequency):
    """[6.49] and [6.53], with n₂² for the misprinted n₂⁴ of [6.44], are 1/√2 of the true wave."""
    s, h, z, source, rho = 4.0, 6.0, 5.0, 2.0, 1500.0
    k0, loss = 2e6 * np.pi * frequency / 299792458, 1e-3j / (2e6 * np.pi * frequency * 8.8541878188e-12)
    canopy, trunk, ground = 1.12 + 0.12 * loss, 1.03 + 0.03 * loss, 20 + 10 * loss
    n1, n2, n4 = 1 / trunk, canopy / trunk, ground / trunk  # the squares of the thesis's indices
    w2, w4 = (n2, n4) if polarization == "vertical" else (1, 1)
    cosine, k3 = np.sqrt(1 - n1), k0 * np.sqrt(trunk)
    b, echo = 1j * k3 * cosine, np.exp(2j * k3 * np.sqrt(n2 - n1) * s)
    plus, minus = w2 * cosine * (1 + echo), np.sqrt(n2 - n1) * (1 - echo)
    above, below = (plus - minus) / (plus + minus), (w4 * cosine - np.sqrt(n4 - n1)) / (w4 * cosine + np.sqrt(n4 - n1))
    m = np.arange(3000)
    series = (below * above * np.exp(2 * b * h)) ** m * (m * np.exp(b * z) + above * (m + 1) * np.exp(b * (2 * h - z)))
    thesis = 120 * np.sqrt(2) * n1 * w2**2 * echo * (np.exp(-b * source) + below * np.exp(b * source)) * series.sum()
    thesis /= rho**2 * (plus**2 - minus**2)

    field = fw.compute(
        preset="four-layer",
        canopy_thickness_m=s,
        trunk_thickness_m=h,
        frequency_mhz=frequency,
        distance_m=rho,
        tx_height_m=source,
        rx_height_m=z,
        polarization=polarization,
        model="lateral",
        quantities="e_field",
    ).e_field.sel(component="z" if polarization == "vertical" else "phi")
    rounded_impedance = 120 * np.pi / 376.730313412
    assert abs(thesis / field.item()) == pytest.approx(rounded_impedance / np.sqrt(2), rel=1e-6)


def test_how_far_the_lateral_wave_is_from_the_field():
    """The table in docs/model.md."""
    link = {"preset": "four-layer", "tx_height_m": 3, "rx_height_m": 3, "model": ["lateral", "exact"]}
    loss = fw.compute(frequency_mhz=[2, 25.5, 250], distance_m=[100, 322, 1000, 10_000], **link).basic_loss_db
    expected = [[5.4, -1.6, -5.0, -0.6], [-7.4, -1.4, -0.4, -0.04], [-21.3, -0.8, -0.7, -0.07]]
    np.testing.assert_allclose(loss.diff("model").squeeze(), expected, atol=0.05)


def test_rays_hold_at_short_range_in_a_thick_layer():
    """The region that docs/model.md gives."""
    cube = fw.compute(
        preset=["tropical-dense", "amazon"],
        frequency_mhz=[100, 250],
        distance_m=np.linspace(10, 20, 11),
        tx_height_m=[8, 12],
        rx_height_m=[7, 10, 13],
        polarization=["vertical", "horizontal"],
        model=["exact", "rays"],
    )
    assert abs(cube.basic_loss_db.diff("model")).max() < 0.5


@pytest.mark.parametrize(
    "forest", [{"layers": []}, {"forest_height_m": 0.6, "s_over_h": 1, "trunk_vertical_permittivity": 3}]
)
def test_rays_give_every_component_high_over_a_thin_cover(forest):
    cube = fw.compute(
        preset="four-layer",
        **forest,
        frequency_mhz=250,
        distance_m=[300, 500],
        tx_height_m=[120, 300],
        rx_height_m=200,
        model=["exact", "rays"],
        quantities=["e_field", "h_field"],
        **POINTING,
    )
    for field in (cube.e_field, cube.h_field):
        assert (abs(field.diff("model")).max("component") < 0.01 * abs(field).max(["component", "model"])).all()


@pytest.mark.parametrize(
    ("model", "changes", "reason"),
    [
        ("rays", {"rx_height_m": [4, 12]}, "different layers"),
        ("rays", {"canopy_vertical_permittivity": [1.12, 1.2]}, "uniaxial"),
        ("rays", {"distance_m": [50, 0]}, "distance 0"),
        ("lateral", {"distance_m": [50, 0]}, "distance 0"),
        ("lateral", {"layers": [], "ground_permittivity": [5, 1], "ground_conductivity_ms_per_m": 0}, "no boundary"),
    ],
)
def test_nan_and_one_warning_where_a_model_does_not_apply(model, changes, reason):
    link = {"preset": "four-layer", "frequency_mhz": 50, "distance_m": 50, "tx_height_m": 3, "rx_height_m": 4}
    with pytest.warns(fw.ForestwaveWarning, match=reason) as caught:
        cube = fw.compute(
            **link | changes, model=model, quantities=["basic_loss_db", "error_db", "e_field", "optimal_tilt_deg"]
        )
    assert len(caught) == 1
    for values in cube.values():
        assert np.isfinite(values[0]).all()
        assert np.isnan(values[1]).all()
