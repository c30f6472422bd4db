"""Sessions of the 189-pulse grid whose true plateau is known, without the instruments."""

import numpy as np
from animals import ARRANGEMENT, DURATIONS, GRID, Experiment

from stimrig.model.circuit import discharge
from stimrig.protocol.blocks.preparation import ElectricalMaximum
from stimrig.record.events import Ended, Started
from stimrig.record.session import Session
from stimrig.results.analysis import analyse
from stimrig.trace import Trace
from stimrig.trial import Conditions, Trial

RATE, START = 10e3, -5e-3
TIMES = START + np.arange(220) / RATE
WAVE = np.where((TIMES >= 3e-3) & (TIMES <= 7e-3), np.sin(2 * np.pi * (TIMES - 3e-3) / 4e-3), 0) / 2
#: The default levels of the Mmax block, as far as it usually goes, with its repeats.
HOOK = (*ElectricalMaximum().levels[:9], *[ElectricalMaximum().levels[8]] * 3)
JOULES = {each: discharge(ARRANGEMENT.circuit, 1.0, each).energy for each in DURATIONS}
#: A simulated rat's threshold voltage at each duration, relative to that at the longest.
RISE = dict(zip(DURATIONS, (1.24, 1.07, 1.02, 1.005, 1.0, 1.0, 1.0), strict=True))


def _current(duration):
    pulse, times = discharge(ARRANGEMENT.circuit, 1.0, duration), np.arange(100) / 200e3
    return np.interp(times, pulse.time, pulse.current, right=0.0)


CURRENTS = {each: _current(each) for each in DURATIONS}


def session(seed, responses, electrical=()):
    """`responses` has each pulse of the grid's amplitudes by channel, and `electrical` those of `HOOK`."""
    rng, trials = np.random.default_rng(seed), []

    def add(sizes, **fields):
        sweeps = {
            name: Trace(size * WAVE + 2e-6 * rng.standard_normal(len(WAVE)), RATE, START)
            for name, size in sizes.items()
        }
        trials.append(Trial(len(trials) + 1, 10.0 * len(trials), sweeps=sweeps, **fields))

    for volts, sizes in zip(HOOK, electrical, strict=False):
        add(sizes, block="Mmax", kind="electrical-maximum", intensity=volts)
    for (volts, duration), sizes in zip(GRID, responses, strict=True):
        pulse = {"set_voltage": volts, "initial_voltage": volts, "energy": JOULES[duration] * volts**2}
        add(
            sizes,
            block="grid",
            kind="recruitment",
            conditions=Conditions("new", 680e-6),
            duration=duration,
            traces={"current": Trace(volts * CURRENTS[duration], 200e3)},
            **pulse,
        )
    header = Started("grid", tuple(responses[0]), simulated=True, seed=seed)
    return analyse(Session([header, *trials, Ended(trials[-1].time, "finished")]))


def _scaled(responses, gains):
    return [
        {name: size * gains.get(duration, 1.0) for name, size in sizes.items()}
        for (_, duration), sizes in zip(GRID, responses, strict=True)
    ]


def simulated(seed, kind="typical", mmax=True, gains=None):
    """A simulated animal. The coil can recruit all of each muscle, times a duration's entry in `gains`."""
    experiment = Experiment(seed, kind)
    shocks = [experiment.animal.electrical(volts, 0.0, 1000 + index) for index, volts in enumerate(HOOK)]
    electrical = [{name: each.amplitude(name) for name in experiment.muscles} for each in shocks]
    order = np.random.default_rng(seed).permutation(len(GRID))
    fired = {index: experiment.fire(*GRID[index]).amplitudes for index in order}
    responses = _scaled([fired[index] for index in range(len(GRID))], gains or {})
    return session(seed, responses, electrical if mmax else ())


def of_scan(scan, seed, gains=None):
    """A human nerve, whose thresholds are scaled to rise at short durations as a rat's do."""
    rng = np.random.default_rng(seed)
    scan = scan.on_rig(rng)
    responses = [
        {"CMAP": abs(size) * 1e-3}
        for volts, duration in GRID[::3]
        for size in scan.answer(volts / RISE[duration], rng, 3)
    ]
    return session(seed, _scaled(responses, gains or {}))
