"""Checks the structure of a TOML file against a pydantic model, and words what is wrong."""

from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from forestwave.errors import InputError, suggest


class Table(BaseModel):
    """A TOML table with fixed keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


T = TypeVar("T", bound=Table)


def _table_in(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)


def parse(model: type[T], content: object) -> T:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        # A misspelt key is also a missing one; the misspelling is the cause.
        problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    *outer, key = [part for part in problem["loc"] if isinstance(part, str)] or [""]
    place = f" in [{'.'.join(outer)}]" if outer else ""
    if problem["type"] == "missing":
        raise InputError(f"'{key}' is missing{place}. Add it.")
    if problem["type"] == "extra_forbidden":
        table: type[Table] = model
        for part in outer:
            if part in table.model_fields:
                table = _table_in(table.model_fields[part].annotation) or table
        hint = suggest(key, table.model_fields)
        if not outer and "parameters" in table.model_fields and not hint.startswith("Did"):
            hint += " Parameters go under [parameters]."
        raise InputError(f"unknown key '{key}'{place}. {hint}")
    cause = (
        "should be a table" if problem["type"] in ("model_type", "dict_type") else problem["msg"].removeprefix("Input ")
    )
    raise InputError(f"{key}{place} = {problem['input']!r}: it {cause}.")
