"""Follows docs/slurm.md on whatever `sbatch` is on the PATH."""

import shlex
from pathlib import Path

from tests.processes import finish
from tests.test_docs import ROOT, blocks


def follow_the_story(start, interface="lo", options=""):
    for kind, text in blocks(ROOT / "docs/slurm.md"):
        if kind == "toml":
            name = text.split()[1]
            Path(name).write_text(text.replace('"ib0"', f'"{interface}"') + options * (name == "slurm.toml"))
        elif kind == "sh":
            for line in text.splitlines():
                process = start("-m", *shlex.split(line))
                messages = finish(process)[1]
                assert "Warning" not in messages
                assert ("Submitted job" in messages) == ("--cluster" in line)
        elif kind == "python":
            exec(text, {})
