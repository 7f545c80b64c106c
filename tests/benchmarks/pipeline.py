"""`forestwave run`, start-up and writing included: python -m tests.benchmarks.pipeline"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import psutil

import forestwave as fw
from forestwave.files import bundled
from tests.benchmarks.common import CUBE, at_most, process_cost, seconds, show


def study_times(folder, factor):
    """The benchmark cube with more values of S/H."""
    path = folder / f"times-{factor}.toml"
    path.write_text((bundled("studies") / "sweep.toml").read_text().replace("count = 16,", f"count = {16 * factor},"))
    return path


def run(folder, factor):
    cost = process_cost(
        "-m", "forestwave", "run", study_times(folder, factor), "-o", folder / "cube.zarr", "--workers", 2
    )
    shutil.rmtree(folder / "cube.zarr")
    return cost


def plain_pair(factor):
    """Seconds that two processes take to compute the cube that many times between them."""
    script = "import forestwave as fw, tomllib, sys; study = tomllib.load(open(sys.argv[1], 'rb'))['parameters']\n"
    script += f"for _ in range({factor // 2}): fw.compute(**study)"
    began = time.perf_counter()
    for process in [
        subprocess.Popen([sys.executable, "-c", script, bundled("studies") / "sweep.toml"]) for _ in range(2)
    ]:
        process.wait()
    return time.perf_counter() - began


def first_run(folder, *flags):
    """The processor's seconds for the benchmark cube, when nothing is compiled yet."""
    with tempfile.TemporaryDirectory() as empty:
        before = os.times()
        command = [sys.executable, "-m", "forestwave", "run", study_times(folder, 1), "-o", Path(empty, "cube.zarr")]
        subprocess.run([*command, *flags], env=os.environ | {"NUMBA_CACHE_DIR": empty}, check=True, capture_output=True)
        return sum(os.times()[2:4]) - sum(before[2:4])


def first_chunks(folder, factor):
    """Seconds until four chunks of a huge study are on disk, and the client's memory then, in MB."""
    store, began = folder / "huge.zarr", time.perf_counter()
    command = [sys.executable, "-m", "forestwave", "run", study_times(folder, factor), "-o", store, "--workers", "2"]
    process = psutil.Popen(command)
    try:
        while len(list(store.glob("_forestwave/done/*/*.json"))) < 4:
            if process.poll() is not None:
                raise RuntimeError("the run ended early; is there room on the disk?")
            time.sleep(0.05)
        return time.perf_counter() - began, process.memory_info().rss / 1e6
    finally:
        process.send_signal(signal.SIGINT)
        process.wait()


if __name__ == "__main__":
    warnings.simplefilter("ignore", fw.ForestwaveWarning)
    with tempfile.TemporaryDirectory() as name:
        scratch, costs, in_memory = Path(name), {}, {}
        for times in (1, 10, 100):
            (before,) = seconds(lambda: fw.compute(**CUBE))
            costs[times] = run(scratch, times)
            in_memory[times] = times * (before + seconds(lambda: fw.compute(**CUBE))[0]) / 2
            show(f"cube × {times}: run, and one core in memory", f"{costs[times][0]:.1f} s, {in_memory[times]:.1f} s")
        show("cube × 100: rate of 2 workers over one core in memory", f"{in_memory[100] / costs[100][0]:.2f}")
        show("  over that of 2 plain processes that write nothing", f"{plain_pair(100) / costs[100][0]:.2f}")
        (unit,) = seconds(lambda: fw.compute(**CUBE))
        at_most("a first run with an empty cache, processor time in cubes", first_run(scratch) / unit, 25)
        show("  with --workers 2", f"{first_run(scratch, '--workers', '2') / unit:.0f}")
        study = ["-m", "forestwave", "run", study_times(scratch, 1), "-o", scratch / "small.zarr"]
        show("cube × 1, with no workers asked for", f"{process_cost(*study)[0]:.1f} s")
        at_most("cube × 10 over cube × 1: time", costs[10][0] / costs[1][0], 10)
        at_most("cube × 10 over cube × 1: peak memory", costs[10][1] / costs[1][1], 1.3)
        at_most("largest process, MB", max(memory for _, memory in costs.values()), 1000)
        waited, client = first_chunks(scratch, 3200)
        show("1e10 points: first chunks written after; the client then", f"{waited:.1f} s, {client:.0f} MB")
        show("--help", f"{process_cost('-m', 'forestwave', '--help')[0]:.2f} s")
