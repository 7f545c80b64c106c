import numpy as np
import pytest

import forestwave as fw
from forestwave.cube import in_memory
from forestwave.report.layout import plan
from forestwave.report.plots import draw
from forestwave.study.study import PlotOptions, make_study
from tests.cube.studies import AWKWARD

LINK = {"preset": "four-layer", "frequency_mhz": 50, "distance_m": 1000, "tx_height_m": 3, "rx_height_m": 3}
MANY, BOTH = np.geomspace(10, 200, 30), ["vertical", "horizontal"]


def figure_of(swept, quantity="basic_loss_db", **flags):
    study = make_study(LINK | swept, quantity)
    layout, cube = plan(study, PlotOptions(**flags)), in_memory.compute(study)
    return draw(cube[quantity].isel(layout.index), layout, "title"), cube[quantity]


@pytest.mark.parametrize(
    ("swept", "kind", "roles"),
    [
        ({"polarization": BOTH, "distance_m": MANY}, "line", {"x": "distance_m", "hue": "polarization"}),
        ({"frequency_mhz": MANY, "distance_m": MANY}, "map", {"x": "distance_m", "y": "frequency_mhz"}),
        ({"azimuth_deg": range(0, 360, 5), "tilt_deg": [0, 45]}, "polar", {"x": "azimuth_deg", "hue": "tilt_deg"}),
        (
            {"model": ["exact", "lateral"], "frequency_mhz": MANY, "polarization": BOTH, "tx_height_m": [1, 2, 3]},
            "line",
            {"x": "frequency_mhz", "style": "model", "hue": "tx_height_m", "col": "polarization"},
        ),
    ],
)
def test_axes_chosen_unaided(swept, kind, roles):
    layout = plan(make_study(LINK | swept), PlotOptions())
    assert (layout.kind, layout.roles) == (kind, roles)


def test_flags_win_over_the_studys_table():
    table = {"x": "distance_m", "y": "frequency_mhz", "sel": {"polarization": "horizontal"}}
    study = make_study(LINK | {"frequency_mhz": MANY, "distance_m": MANY, "polarization": BOTH}, plot=table)
    assert plan(study, PlotOptions()).index["polarization"] == 1
    layout = plan(study, PlotOptions(hue="polarization", sel={"frequency_mhz": ["200"]}))
    assert (layout.kind, layout.index["frequency_mhz"], layout.index["polarization"]) == ("line", 29, [0, 1])


def test_both_ends_of_s_over_h_are_drawn():
    figure, loss = figure_of({"s_over_h": ["inf", 0, 0.1, 1, 9]})
    (axes,) = figure.axes
    line = axes.lines[0]
    np.testing.assert_array_equal(line.get_ydata(), loss.sortby("s_over_h"))
    labels = {label.get_position()[0]: label.get_text() for label in axes.get_xticklabels()}
    assert [labels[x] for x in line.get_xdata()[[0, -1]]] == ["0", "∞"]
    assert (axes.get_xscale(), axes.get_ylabel()) == ("log", "Basic loss (dB)")


def test_a_field_is_drawn_as_its_norm_in_db():
    figure, field = figure_of({"distance_m": MANY}, "e_field")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), 20 * np.log10(np.linalg.norm(field, axis=1)))


def test_a_pattern_is_relative_power():
    figure, _ = figure_of({"azimuth_deg": range(0, 361, 10), "polarization": "horizontal"})
    angles, power = figure.axes[0].lines[0].get_data()
    np.testing.assert_allclose(np.nan_to_num(power), np.cos(angles) ** 2, atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*NaN for radio_loss_db")
def test_the_command_reads_only_its_slice(cli, client, tmp_path):
    (tmp_path / "study.toml").write_text(AWKWARD, encoding="utf-8")
    fw.run("study.toml", "cube.zarr", client, progress=False)
    chunk = tmp_path / "cube.zarr/basic_loss_db/c/1/0/0/0/0"
    chunk.write_bytes(bytes(chunk.stat().st_size))
    for name, magic in (("a.png", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")):
        assert cli("plot", "cube.zarr", "-o", name, "--sel", "preset=four-layer", "--x", "s_over_h").code == 0
        assert (tmp_path / name).read_bytes().startswith(magic)
    assert "=Forêt &lt;b&gt; $x$" in (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert cli("plot", "cube.zarr", "-o", "b.png").code == 1
    for flags in (
        ["--x", "distanc"],
        ["--sel", "distance_m=5"],
        ["--sel", "model"],
        ["--kind", "pie"],
        ["--kind", "polar"],
    ):
        assert cli("plot", "cube.zarr", "-o", "b.png", *flags).code == 2
    assert not (tmp_path / "b.png").exists()
