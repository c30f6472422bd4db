"""The block that stands for a protocol written in Python, which stays in the user's own process."""

import itertools
import json
import math
from collections.abc import Mapping, Sized
from dataclasses import asdict, is_dataclass, replace
from functools import cache
from typing import Any, Literal, get_args

import numpy as np
from pydantic import TypeAdapter, ValidationError

from stimrig.errors import InputError
from stimrig.protocol.blocks.base import MAX_PULSES, Block, Context
from stimrig.protocol.steps import Ask, Burst, Fetch, Hold, Step, Steps
from stimrig.trial import Conditions

_adapter: Any = cache(TypeAdapter)


#: The most seconds that any time in a step may be, and the most values and letters that a step may hold.
LONGEST, LARGEST = 7 * 86_400, 10**6
_TIMES = ("seconds", "period", "interval", "cooling", "length", "before", "after")


def _check_size(step: Step) -> None:
    """Before anything is copied."""
    size, waiting = 0, list[Any]([step])
    while waiting:
        value = waiting.pop()
        if is_dataclass(value):
            value = vars(value)
        if isinstance(value, np.ndarray):
            size += math.prod(max(length, 1) for length in value.shape)
        elif isinstance(value, Sized):
            size += len(value)
        if size > LARGEST:
            raise ValueError(f"it holds more than the limit of {LARGEST} values and letters")
        if isinstance(value, Mapping):
            waiting += [*value, *value.values()]
        elif isinstance(value, list | tuple):
            waiting += value


def _check_numbers(step: Step) -> None:
    for name in _TIMES:
        if (seconds := getattr(step, name, None)) is not None and not 0 <= seconds <= LONGEST:
            raise ValueError(
                f"the {name} must be finite and not negative, and {LONGEST} s at most; found {seconds}"
            )
    if isinstance(step, Burst):
        if not 1 <= step.count <= MAX_PULSES:
            raise ValueError(f"the count must be from 1 to the limit of {MAX_PULSES} pulses")
        _check_numbers(step.pulse)
    ask = step.ask if isinstance(step, Hold) else step
    if isinstance(ask, Ask) and not ask.choices:
        raise ValueError("give at least one choice")


def _array(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"{value!r:.40} is no number, text, list or dict, so the file cannot hold it")
    return value.tolist()


def checked(step: Any) -> Step:
    """What a user's generator yielded, as plain values. Raises `InputError` if it is not a valid step."""
    if type(step) not in get_args(Step) or isinstance(step, Fetch):
        raise InputError(f"a protocol yields steps such as Pulse, Wait and Ask; found {step!r:.60}")
    kind = type(step).__name__
    try:
        _check_size(step)
        found: Step = _adapter(type(step)).validate_python(
            json.loads(json.dumps(asdict(step), default=_array))
        )
        if isinstance(found, Ask):
            changed = replace(Conditions("", 1.0), **found.change)
            typed = _adapter(Conditions).validate_python(asdict(changed))
            found = replace(found, change={key: getattr(typed, key) for key in found.change})
        _check_numbers(found)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(
            f"{kind}: {place}: {first['msg']}; found {first['input']!r:.40}. Numbers are in SI units."
        ) from None
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{kind}: {error}") from None
    return found


class Scripted(Block):
    """Steps from a Python generator; see `stimrig.run`."""

    kind: Literal["script"] = "script"

    def steps(self, context: Context) -> Steps:
        result = None
        for index in itertools.count():
            if (step := (yield Fetch(index, result))) is None:
                return
            result = yield step
