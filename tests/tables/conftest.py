"""Reads a table as a fit does, from files that a test writes."""

import tomllib

import pytest

from forestwave.parameters import DEFAULT_LAYERS, parameters_for
from forestwave.schema import parse
from forestwave.tables.measurements import DataOptions, read_data


@pytest.fixture
def write(tmp_path):
    def call(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return call


@pytest.fixture
def table(tmp_path, write):
    """Each of `entries` is the TOML of one [data] table, and `given` are the fit's parameters."""

    def call(content, *entries, labels=(), free=(), **given):
        file = write("table", content).name if isinstance(content, str | bytes) else content
        options = [parse(DataOptions, {"file": file} | tomllib.loads(entry)) for entry in entries or [""]]
        return read_data(options, tmp_path, parameters_for(DEFAULT_LAYERS), labels=labels, given=given, free=free)

    return call
