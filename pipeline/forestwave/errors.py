"""The exceptions and the warning that forestwave raises."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType


class InputError(ValueError):
    """Bad input. The message names the file, the place, the cause and the remedy."""


class RunError(RuntimeError):
    """The input was good but the work could not be finished, or a cube is incomplete or damaged."""


class ForestwaveWarning(UserWarning):
    """A result is undefined, imprecise, or outside the range where the model is known to hold."""


def warn(message: str) -> None:
    """Warn at the line of the caller's own code."""
    package = str(Path(__file__).parent) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ForestwaveWarning, stacklevel=level)


def nearest(word: object, choices: Iterable[str]) -> str | None:
    """The choice that a word begins, or else that it most resembles."""
    options, typed = list(choices), str(word).strip().lower()
    found = [option for option in options if option.startswith(typed)][:1] if typed else []
    return next(iter(found or difflib.get_close_matches(typed, options, n=1, cutoff=0.6)), None)


def suggest(word: object, choices: Iterable[str], otherwise: str = "") -> str:
    """A sentence that names the nearest choice. When none is near it is `otherwise`, or lists them all."""
    options = list(choices)
    if found := nearest(word, options):
        return f"Did you mean '{found}'?"
    return otherwise or f"Choose from: {', '.join(options)}."


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a place, such as a file's name, in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
