import math
import time

import numpy as np
import pytest

from stimrig.errors import InputError
from stimrig.protocol.blocks.scripted import checked
from stimrig.protocol.file import protocol_from
from stimrig.protocol.steps import Ask, Burst, Drive, Hold, Listen, Pulse, Report, Wait

PULSE = Pulse(100, 50e-6)
CIRCULAR = []
CIRCULAR.append(CIRCULAR)


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (Burst(PULSE, 10**9, 1.0), "count"),
        (Burst(PULSE, 0, 1.0), "count"),
        (Burst(PULSE, 2, math.inf), "period"),
        (Burst(Pulse(100, 50e-6, interval=1e18), 2, 1.0), "interval"),
        (Pulse(100, 50e-6, cooling=1e12), "cooling"),
        (Wait(1e18), "seconds"),
        (Wait(math.nan), "seconds"),
        (Listen(1e12), "seconds"),
        (Drive(1.0, 400.0, 1e12, 1.0, 1.0), "length"),
        (Hold(100, Ask("Read the meter.", choices=())), "choice"),
        (Ask("?" * 10**7), "limit"),
        (Report("r", "Large.", data={"x": np.broadcast_to(0.0, 10**11)}), "limit"),
        (Report("r", "Endless.", data={"x": CIRCULAR}), "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_an_absurd_step_is_refused_before_it_reaches_the_engine(step, words):
    with pytest.raises(InputError, match=words):
        checked(step)


def ranges(kind, key, count):
    return {"block": [{"kind": kind, key: {"from": "0.01 V", "to": "199 V", "step": "0.01 V"}}] * count}


@pytest.mark.parametrize(("kind", "key"), [("recruitment", "voltages"), ("electrical-maximum", "levels")])
def test_many_large_ranges_are_refused_as_quickly_as_a_few_are_read(kind, key):
    began = time.process_time()
    protocol_from(ranges("recruitment", "voltages", 1))
    one = time.process_time() - began
    with pytest.raises(InputError, match="limit of 20000 pulses"):
        protocol_from(ranges(kind, key, 999))
    assert time.process_time() - began < 20 * one
