"""Real processes, killed and starved: the same command must finish the same cube."""

import os
import resource
import signal

import psutil
import pytest

from tests.processes import contents, finish, kill_group, listening, records, wait_until


@pytest.fixture
def run(start, unbroken, tmp_path):
    def call(*flags, **options):
        return start(
            "-m", "forestwave", "run", unbroken / "study.toml", "-o", tmp_path / "cube.zarr", *flags, **options
        )

    return call


def test_killed_while_creating_then_interrupted_then_killed(run, unbroken, tmp_path, cli):
    store = tmp_path / "cube.zarr"
    process = run("--workers", 1)
    wait_until(lambda: list(tmp_path.glob("*cube.zarr*/*/zarr.json")))
    kill_group(process)

    process = run("--workers", 1)
    wait_until(lambda: len(records(store)) >= 2)
    os.killpg(process.pid, signal.SIGINT)
    assert "run the same command to resume" in finish(process, 1)[1]

    done, process = len(records(store)), run("--workers", 2)
    wait_until(lambda: len(records(store)) >= done + 2)
    os.killpg(process.pid, signal.SIGSTOP)
    assert listening(process.pid) == {"127.0.0.1"}
    assert "incomplete" in cli("info", store).out
    for flags in ([], ["--overwrite"]):
        refused = cli("run", unbroken / "study.toml", "-o", store, *flags)
        assert (refused.code, "in use" in refused.err) == (2, True)
    kill_group(process)

    times = {record: record.stat().st_mtime_ns for record in records(store)}
    assert f"{24 - len(times)} chunks computed" in finish(run("--workers", 2))[0]
    assert all(record.stat().st_mtime_ns == time for record, time in times.items())
    assert contents(store) == contents(unbroken / "cube.zarr")
    assert [path.name for path in tmp_path.iterdir()] == ["cube.zarr"]


def test_a_dead_worker_is_replaced(run, unbroken, tmp_path):
    process = run("--workers", 1)
    wait_until(lambda: records(tmp_path / "cube.zarr"))
    max(psutil.Process(process.pid).children(recursive=True), key=lambda child: child.memory_info().rss).kill()
    finish(process)
    assert contents(tmp_path / "cube.zarr") == contents(unbroken / "cube.zarr")


def test_writes_that_fail_half_way(run, unbroken, tmp_path):
    """A limit on the size of files stands in for a full disk."""
    starved = run(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)))
    assert "File too large" in finish(starved, 1)[1]
    finish(run())
    assert contents(tmp_path / "cube.zarr") == contents(unbroken / "cube.zarr")


def test_workers_do_not_outlive_a_killed_client(run, tmp_path):
    process = run("--workers", 1)
    wait_until(lambda: records(tmp_path / "cube.zarr"))
    children = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    wait_until(lambda: not any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children), 30)


def test_a_script_needs_no_main_guard(start, unbroken, tmp_path):
    (tmp_path / "script.py").write_text(
        f"import forestwave as fw\nprint('once', fw.run({str(unbroken / 'study.toml')!r}, "
        f"'cube.zarr').basic_loss_db.size)"
    )
    assert finish(start("script.py", cwd=tmp_path))[0] == "once 172800\n"
