"""Batch systems played by stand-in commands, which start real workers here. test_slurm.py uses a real one."""

import contextlib
import os
import signal
from pathlib import Path

import dask
import pytest

from forestwave.cluster.batch import job_options
from forestwave.cluster.placement import Profile
from forestwave.cluster.queues import SYSTEMS, Status
from tests.cluster.story import follow_the_story
from tests.processes import contents, finish, listening, records, wait_until


class StandIn:
    """Submitting a job starts it here, and its id is that of its process. The queue never answers."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        start = 'setsid bash -c "$(cat "${@: -1}")" >/dev/null 2>&1 &'
        self.script("sbatch qsub", f"{start}\necho $! | tee -a {folder}/started")
        self.script("scancel qdel", f'echo $1 >> {folder}/cancelled\ngrep -qsx $1 {folder}/started && kill -9 -- "-$1"')
        self.script("squeue qstat", "exit 1")

    def script(self, names, text):
        for name in names.split():
            (self.folder / name).write_text(f"#!/bin/bash\n{text}\n")
            (self.folder / name).chmod(0o755)

    def listed(self, name):
        return [int(job) for job in (self.folder / name).read_text().split()] if (self.folder / name).exists() else []

    def hold(self, status):
        """From now on a job is number 7, and never starts."""
        self.script("sbatch", "echo Submitted batch job 7")
        self.script("squeue", f"echo '7|{status}'")


@pytest.fixture
def system(tmp_path, monkeypatch):
    stand_in = StandIn(tmp_path / "bin")
    monkeypatch.setenv("PATH", f"{stand_in.folder}:{os.environ['PATH']}")
    yield stand_in
    for job in stand_in.listed("started"):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(job, signal.SIGKILL)


@pytest.mark.parametrize(("profile", "pre_empted"), [("slurm", True), ("pbs", False)])
def test_a_run(system, start, unbroken, tmp_path, profile, pre_empted):
    store = tmp_path / "cube.zarr"
    flags = ["-o", store, "--cluster", profile, "--workers", 2]
    process = start("-m", "forestwave", "run", unbroken / "study.toml", *flags, cwd=tmp_path)
    wait_until(lambda: records(store))
    (first,) = system.listed("started")
    assert listening(process.pid, first) == {"127.0.0.1"}
    if pre_empted:
        os.killpg(first, signal.SIGKILL)
        system.script("squeue", f"echo '{first}|PREEMPTED|None'; echo \"${{4#*=}}|RUNNING|None\" | grep -v ^{first}; :")
    messages = finish(process)[1]
    assert "listens on loopback" in messages
    assert f"Submitted job {first}, named forestwave" in messages
    assert len(system.listed("started")) == 1 + pre_empted
    assert system.listed("cancelled") == system.listed("started")
    assert contents(store) == contents(unbroken / "cube.zarr")


@pytest.mark.parametrize(
    ("status", "message"),
    [
        (None, "invalid partition"),
        ("PENDING|PartitionTimeLimit", "job 7 can never start (PENDING: PartitionTimeLimit)"),
        ("FAILED|NonZeroExitCode", "(FAILED: NonZeroExitCode). Its log, slurm-7.out, ends:\n  no such module"),
    ],
)
def test_a_job_that_cannot_work_is_an_error_and_not_a_wait(system, cli, small, status, message):
    system.hold(status) if status else system.script("sbatch", "echo invalid partition >&2; exit 1")
    Path("slurm-7.out").write_text("no such module\n")
    outcome = cli("run", small, "-o", "cube.zarr", "--cluster", "slurm", "--workers", 1)
    assert (outcome.code, Path("cube.zarr").exists()) == (1, False)
    assert message in outcome.err
    assert system.listed("cancelled") == ([7] if status else [])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_a_signal_cancels_the_jobs(system, start, small, number):
    system.hold("PENDING|Priority")
    process = start("-m", "forestwave", "run", small, "-o", "cube.zarr", "--cluster", "slurm", "--workers", 1)
    assert any("In the queue (PENDING: Priority): job 7" in line for line in process.stderr)
    os.killpg(process.pid, number)
    assert "interrupted" in finish(process, 1)[1]
    assert system.listed("cancelled") == [7]


def test_a_killed_program_that_ran_in_a_thread_leaves_no_job(system, start, small):
    system.hold("PENDING|Priority")
    Path("script.py").write_text(
        "import threading, forestwave as fw\n"
        "run = threading.Thread(target=lambda: fw.run('small.toml', 'c.zarr', cluster='slurm', workers=1))\n"
        "run.start()\nrun.join()"
    )
    process = start("script.py")
    assert any("Submitted job 7" in line for line in process.stderr)
    os.killpg(process.pid, signal.SIGKILL)
    assert wait_until(lambda: system.listed("cancelled")) == [7]


def test_slurm_is_understood(system):
    system.script(
        "squeue",
        r"printf '1|PENDING|QOSMaxWallDurationPerJobLimit|a\n2|PENDING|QOSMaxJobsPerUserLimit|a\n"
        r"3|PENDING|PartitionTimeLimit|a,b\n4|COMPLETING|None|a\n5|NODE_FAIL|NodeDown|a\n'",
    )
    phases = [status.phase for _, status in sorted(SYSTEMS["slurm"].statuses(list("123456")).items())]
    assert phases == ["hopeless", "queued", "queued", "running", "evicted", "ended"]
    system.script("squeue", "echo Unable to contact slurm controller >&2; exit 1")
    assert SYSTEMS["slurm"].statuses(["1"]) == {}


def test_pbs_is_understood(system):
    system.script(
        "qstat",
        r"""printf 'Job Id: 1.head\n    job_state = Q\n    comment = Can Never Run: Insufficient re\n\tsource\n\n'
        printf 'Job Id: 2.head\n    job_state = Q\n\nJob Id: 3.head\n    job_state = R\n'
        echo 'qstat: 14.head Job has finished, use -x or -H to obtain historical job information' >&2; exit 35""",
    )
    statuses = SYSTEMS["pbs"].statuses(["1", "2", "3", "4", "14"])
    assert statuses.pop("1") == Status("hopeless", "Can Never Run: Insufficient resource")
    assert {job: status.phase for job, status in statuses.items()} == {"2": "queued", "3": "running", "14": "ended"}


def options_for(site=None, **profile):
    job_options(Profile(kind="slurm"))  # Loads dask-jobqueue's defaults.
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in (site or {}).items()}):
        return job_options(Profile(kind="slurm", **profile))


@pytest.mark.parametrize(
    "given", [{"interface": "ib0"}, {"options": {"interface": "ib0"}}, {"site": {"interface": "ib0"}}]
)
def test_an_interface_may_be_named_anywhere(given):
    options = options_for(**given)
    assert options["interface"] == options["scheduler_options"]["interface"] == "ib0"
    assert not {"--host", "--interface", "host"} & {*options["worker_extra_args"], *options["scheduler_options"]}


def test_the_site_fills_in_what_the_profile_leaves_out():
    site = {
        "cores": 8,
        "processes": 4,
        "memory": "9GB",
        "worker-extra-args": ["--lifetime", "1h"],
        "job-script-prologue": ["module load python"],
        "scheduler-options": {"port": 8790},
    }
    options = options_for(site)
    assert [options[name] for name in ("cores", "processes", "memory")] == [8, 4, "9GB"]
    assert "--lifetime" in options["worker_extra_args"]
    assert options["scheduler_options"].items() >= {"port": 8790, "host": "127.0.0.1"}.items()
    assert options["job_script_prologue"][0] == "module load python"
    assert options_for(site, options={"cores": 2})["processes"] == 2


def test_the_story_in_the_manual(system, start, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow_the_story(start)
    assert system.listed("cancelled") == system.listed("started") != []
