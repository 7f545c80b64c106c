"""Redraws the gallery from the bundled studies: `make gallery`."""

import tempfile
import tomllib
from pathlib import Path

from distributed import Client
from PIL import Image

import forestwave as fw
from forestwave.files import bundled
from forestwave.report.plots import plot_cube
from forestwave.study.study import PlotOptions


def main() -> None:
    cluster = Client(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster as client, tempfile.TemporaryDirectory() as scratch:
        for study in sorted(bundled("studies").glob("*.toml")):
            if "plot" in tomllib.loads(study.read_text(encoding="utf-8")):
                cube, figure = Path(scratch, f"{study.stem}.zarr"), Path(__file__).with_name(f"{study.stem}.png")
                fw.run(study, cube, client, progress=False)
                plot_cube(cube, figure, PlotOptions())
                # A palette keeps the repository small.
                Image.open(figure).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(figure, optimize=True)
                print(figure.name)


if __name__ == "__main__":
    main()
