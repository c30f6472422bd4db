"""The NI driver on a simulated card, with the bench's truth beside it."""

from contextlib import closing, contextmanager

import numpy as np

from stimrig.drivers.ni_daq import NiDaq
from stimrig.rig.config import load_rig
from stimrig.rig.wiring import settings_of
from stimrig.sim.clock import FastClock
from stimrig.sim.hardware import Bench
from stimrig.sim.instruments.ni_daq import attach


@contextmanager
def card(actual=None, **keys):
    """The myDAQ of `simulated-mydaq` with these keys changed, and these of `simulation.actual`."""
    parts = {f"simulation.actual.{key}": value for key, value in (actual or {}).items()}
    rig = load_rig("simulated-mydaq", {"dump_relay": True} | parts)
    bench = Bench(rig, FastClock())
    bench.away, bench.fired = True, []
    bench.on_discharge(bench.fired.append)
    table = {key: value for key, value in (rig.instruments["mydaq"] | keys).items() if value is not None}
    settings = settings_of(table)[1]
    with attach(bench, settings), closing(NiDaq(settings, bench.clock)) as driver:
        yield bench, driver


def charged(driver):
    driver.open()
    driver.arm()
    driver.dump(False)
    driver.clock.sleep(0.02)
    driver.charge(0.25)


def flushed(driver):
    """The samples up to now. A USB card sends them when asked, and they come with the next read."""
    first = driver.read().samples
    driver.clock.sleep(1e-3)
    return np.hstack([first, driver.read().samples])
