"""What a notebook shows, in a real Jupyter kernel that has no ipywidgets."""

import sys

import pytest
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpec

SETUP = """
import sys
sys.modules["ipywidgets"] = None
import numpy as np, pandas as pd, forestwave as fw
link = {"preset": "tropical-average", "frequency_mhz": [20, 60], "tx_height_m": 3, "rx_height_m": 3}
cube = fw.compute(**link, distance_m=np.geomspace(100, 1000, 8))
"""


class ThisPython(KernelManager):
    kernel_spec = KernelSpec(argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"])


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    """Runs a cell, and returns what it shows, with each display as it was last updated."""
    folder = tmp_path_factory.mktemp("nb")
    address = {"ip": "127.0.0.1"} if sys.platform != "linux" else {"transport": "ipc", "ip": str(folder / "k")}
    manager = ThisPython(connection_file=str(folder / "kernel.json"), **address)
    manager.start_kernel(cwd=folder, extra_arguments=[f"--ipython-dir={folder}"])
    client = manager.client()

    def run(code):
        shown = {}

        def keep(message):
            kind, content = message["msg_type"], message["content"]
            assert kind != "error", "\n".join(content["traceback"])
            place = content.get("transient", {}).get("display_id", len(shown))
            if "data" in content or kind == "stream":
                shown[place] = content.get("data") or {"stream": content["text"]}

        client.execute_interactive(code, output_hook=keep, timeout=600)
        return list(shown.values())

    try:
        client.start_channels()
        client.wait_for_ready(120)
        assert run(SETUP) == []
        yield run
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def pictures(outputs):
    return sum("image/png" in output for output in outputs)


def test_a_figure_shows_once_with_or_without_pyplot(cell):
    for _ in range(2):
        assert pictures(cell("fw.plot(cube)")) == 1
        assert cell("figure = fw.plot(cube.sel(frequency_mhz=20))") == []
        assert pictures(cell("figure")) == 1
        assert pictures(cell("figure.show()")) == 1
        cell("%matplotlib inline")


def test_progress_is_one_output_that_reaches_its_end(cell):
    (bar,) = cell("""
from distributed import Client
quiet = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "silence_logs": 40}
with Client(processes=False, n_workers=1, **quiet) as client:
    stored = fw.run({"parameters": link | {"distance_m": [100, 200]}}, "cube.zarr", client)
""")
    assert (bar["text/plain"], '<progress value="2" max="2">' in bar["text/html"]) == ("chunks 2/2", True)
    assert pictures(cell("fw.plot(stored)")) == 1


def test_a_fit_from_a_dict_and_a_dataframe_shows_its_table(cell):
    outputs = cell("""
frame = cube.basic_loss_db.reset_coords(drop=True).to_dataframe().reset_index()
frame["basic_loss_db"] += np.random.default_rng(0).normal(0, 0.5, len(frame))
known = {name: value for name, value in link.items() if name != "frequency_mhz"}
free = {"canopy_conductivity_ms_per_m": {"min": 0.02, "max": 0.5}}
result = fw.fit({"parameters": known, "free": free}, data=frame)
result
""")
    assert "ipywidgets" not in str(outputs)
    assert any("<progress" in output.get("text/html", "") for output in outputs)
    assert all(text in outputs[-1]["text/html"] for text in ("<table", "conductivity"))
    assert pictures(cell("fw.plot(result.predict(distance_m=[100, 300, 900], frequency_mhz=40))")) == 1
