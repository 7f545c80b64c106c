"""A scheduler and workers that were started apart from the run, and batch systems played by stand-in commands."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

import forestwave as fw
from forestwave.cube.store import Store
from forestwave.cube.task import Task, run_task
from forestwave.version import source_digest
from tests.processes import contents, finish, listening, records, wait_until

LOCAL = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@pytest.fixture
def cluster(start, tmp_path):
    """Starts a scheduler, and a worker in a folder of its own; returns the address."""

    def call(**environment):
        elsewhere, file = tmp_path / "elsewhere", tmp_path / "scheduler.json"
        elsewhere.mkdir()
        start("-m", "dask", "scheduler", "--port", 0, "--scheduler-file", file, *LOCAL, **QUIET)
        start(
            "-m",
            "dask",
            "worker",
            "--scheduler-file",
            file,
            "--no-nanny",
            *LOCAL,
            cwd=elsewhere,
            env=os.environ | environment,
            **QUIET,
        )
        return json.loads(wait_until(lambda: file.exists() and file.read_text().endswith("}") and file.read_text()))[
            "address"
        ]

    return call


def test_a_separate_cluster_writes_to_the_right_place(cluster, cli, unbroken, tmp_path):
    assert cli("run", unbroken / "study.toml", "-o", "cube.zarr", "--scheduler", cluster()).code == 0
    assert contents(tmp_path / "cube.zarr") == contents(unbroken / "cube.zarr")


def test_a_worker_with_another_version_is_refused_before_any_work(cluster, cli, unbroken, tmp_path):
    other = shutil.copytree(Path(fw.__file__).parent, tmp_path / "other/forestwave")
    (other / "version.py").write_text((other / "version.py").read_text().replace(fw.__version__, "0.0.1"))
    outcome = cli(
        "run", unbroken / "study.toml", "-o", "cube.zarr", "--scheduler", cluster(PYTHONPATH=str(other.parent))
    )
    assert (outcome.code, "another version of forestwave (0.0.1" in outcome.err) == (2, True)
    assert not (tmp_path / "cube.zarr").exists()


def test_a_worker_that_cannot_see_the_store_is_refused(client, unbroken, tmp_path, monkeypatch):
    access = os.access
    monkeypatch.setattr(
        os, "access", lambda path, mode, **more: "probe" not in str(path) and access(path, mode, **more)
    )
    with pytest.raises(fw.InputError, match="shared file system"):
        fw.run(unbroken / "study.toml", tmp_path / "cube.zarr", client)
    assert not list(tmp_path.iterdir())


def test_workers_that_join_late_check_for_themselves(store):
    task = Task(Store.at(store), 0, None, source_digest())
    with pytest.raises(fw.InputError, match="another version"):
        run_task(replace(task, source="other"))
    with pytest.raises(fw.InputError, match="cannot see the store"):
        run_task(replace(task, store=replace(task.store, root=store / "absent")))


@pytest.fixture
def batch_system(tmp_path):
    """The environment in which submitting a job starts it here; and the process ids of the jobs."""
    commands, log = tmp_path / "bin", tmp_path / "jobs"
    commands.mkdir()
    log.touch()
    submit = f'#!/bin/bash\nsetsid bash -c "$(cat "${{@: -1}}")" >/dev/null 2>&1 &\necho $! | tee -a {log}\n'
    for names, script in (
        (["sbatch", "qsub"], submit),
        (["scancel", "qdel"], '#!/bin/bash\nkill -9 -- "-$1" 2>/dev/null\nexit 0\n'),
    ):
        for name in names:
            (commands / name).write_text(script)
            (commands / name).chmod(0o755)

    def jobs():
        return [int(line) for line in log.read_text().split()]

    yield os.environ | {"PATH": f"{commands}:{os.environ['PATH']}"}, jobs
    for job in jobs():
        with contextlib.suppress(ProcessLookupError):
            os.killpg(job, signal.SIGKILL)


@pytest.mark.parametrize(("profile", "pre_empted"), [("slurm", True), ("pbs", False)])
def test_a_batch_system(batch_system, start, unbroken, tmp_path, profile, pre_empted):
    (environment, jobs), store = batch_system, tmp_path / "cube.zarr"
    flags = ["-o", store, "--cluster", profile, "--workers", 2]
    process = start("-m", "forestwave", "run", unbroken / "study.toml", *flags, env=environment, cwd=tmp_path)
    wait_until(lambda: records(store))
    assert listening(process.pid, *jobs()) == {"127.0.0.1"}
    if pre_empted:
        os.killpg(jobs()[0], signal.SIGKILL)
    assert "listens on loopback" in finish(process)[1]
    assert len(jobs()) == 1 + pre_empted
    assert contents(store) == contents(unbroken / "cube.zarr")


def test_a_refused_job_is_an_error_and_not_a_wait(batch_system, start, unbroken, tmp_path):
    (tmp_path / "bin/sbatch").write_text("#!/bin/bash\necho invalid partition >&2\nexit 1\n")
    process = start(
        "-m",
        "forestwave",
        "run",
        unbroken / "study.toml",
        "-o",
        tmp_path / "c.zarr",
        "--cluster",
        "slurm",
        env=batch_system[0],
    )
    assert "invalid partition" in finish(process, 1)[1]
