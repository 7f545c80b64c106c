"""What is asked of a study. These checks need no numerical library, so mistakes answer at once."""

import numbers
from dataclasses import dataclass, replace

from forestwave.errors import InputError, suggest
from forestwave.parameters import MOST_VALUES, QUANTITIES
from forestwave.study.joint import SAMPLE
from forestwave.study.study import Study

_LEAST_SAMPLES = 32  # With fewer, the intervals mean little.
_MOST_SAMPLES = 1 << 16


@dataclass(frozen=True)
class Question:
    study: Study  # with one quantity
    samples: int  # a power of two, which keeps a Sobol sequence balanced


def ask(study: Study, quantity: str | None, samples: int | None) -> Question:
    forms = "Write each as { mean = 25, sd = 4 } or { min = 2, max = 7 }."
    if SAMPLE not in study.sizes:
        raise InputError(f"the study has no uncertain values, so there is nothing to compare. {forms}")
    if not study.uncertain:
        raise InputError(
            "Sobol indices need parameters that vary independently, and those in a table of samples do not. "
            f"Remove `samples`, and make the parameters uncertain. {forms}"
        )
    quantity = quantity or study.quantities[0]
    if not isinstance(quantity, str) or quantity not in QUANTITIES:
        raise InputError(f"quantity: {quantity!r} is not known. {suggest(quantity, QUANTITIES)}")
    if study.averages and not QUANTITIES[quantity].follows_averages:
        raise InputError(f"{study.averages[0]} averages losses, and {quantity} is not one. Remove one of the two.")
    if samples is None:
        samples = study.sizes[SAMPLE]
    elif isinstance(samples, bool) or not isinstance(samples, numbers.Integral) or samples < 1:
        raise InputError(f"samples = {samples!r} is not a whole number from 1 up. Give one, such as 1024.")
    count = max(_LEAST_SAMPLES, 1 << (int(samples) - 1).bit_length())
    most = min(_MOST_SAMPLES, 1 << (MOST_VALUES // (len(study.uncertain) + 2)).bit_length() - 1)
    if count > most:
        raise InputError(f"samples = {samples:,} is too many for Sobol indices. The limit here is {most:,}.")
    return Question(replace(study, quantities=(quantity,)), count)
