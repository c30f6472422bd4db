"""`stimrig bench check` on noisy 9-bit captures that ngspice solved."""

import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

import spice_captures as spice

from stimrig.launch.bench import check_capture
from stimrig.rig.config import load_rig

VOLTAGES = (200, 250, 300, 350, 400)
DURATIONS = (50e-6, 75e-6, 100e-6, 125e-6, 150e-6, 200e-6, 300e-6)
FAULTS = ("late-turn-off", "no-freewheel", "shorted-turn", "clipped")
TARGETS = (
    ("Inductance", 3, "%"),
    ("Resistance", 3, "%"),
    ("Conduction time", 1, "µs"),
    ("Peak", 1, "%"),
)
METHOD = """## Saved captures

ngspice solves the truncating circuit at {points} points of the validation grid, with the new coil and with a
random one (3-8 µH, 80-200 mΩ). Each trace becomes 9-bit captures at 25 MS/s with 0.5-3 codes of noise and a
random polarity, offset, range and trigger position, saved as ISF or CSV: {files} files. The faults are a
turn-off 4-20 µs late, an open freewheel path, 50-80 % of the inductance, and a peak past the converter's
range. A fault counts if it is the first reason, and none of the other three is given.

| Measure | Target | Measured | Met |
|---|---|---|---|"""


def row(name, target, measured, met):
    print(f"| {name} | {target} | {measured} | {'yes' if met else 'no'} |")


def check(folder, rig, rng, waveform, voltage, duration, fill=None):
    """Save a capture as a user would, with a random set-up of the oscilloscope, and check that file."""
    capture = spice.capture(
        waveform,
        rng,
        sign=rng.choice([-1, 1]),
        offset=rng.uniform(-20, 20),
        before=rng.uniform(0, 360e-6 - duration),
        fill=fill or rng.uniform(0.35, 0.6),
        noise=rng.uniform(0.5, 3),
    )
    write = spice.write_isf if rng.random() < 0.5 else spice.write_csv
    return check_capture(write(Path(folder, "capture"), *capture), voltage, duration, rig=rig)


def faulty(name, rng, voltage, duration):
    if name == "late-turn-off":
        return spice.current(voltage, duration + rng.uniform(4e-6, 20e-6)), None
    if name == "no-freewheel":
        return spice.current(voltage, duration, freewheel=None), None
    if name == "shorted-turn":
        left = rng.uniform(0.5, 0.8)
        return spice.current(voltage, duration, 5e-6 * left, 0.123 * left**0.5), None
    return spice.current(voltage, duration), rng.uniform(0.8, 1.3)


def main():
    if not spice.HAVE_NGSPICE:
        print("## Saved captures\n\nNot measured: ngspice is not installed.")
        return
    quick = "--quick" in sys.argv
    rng, rig = np.random.default_rng(0), load_rig()
    grid = [(voltage, duration) for voltage in VOLTAGES for duration in DURATIONS][:: 17 if quick else 1]
    errors, passed, named = [], [], {name: [] for name in FAULTS}
    with tempfile.TemporaryDirectory() as folder:
        for voltage, duration in grid:
            other = (rng.uniform(3e-6, 8e-6), rng.uniform(0.08, 0.2))
            for inductance, resistance in [(5e-6, 0.123)] * 4 + [other] * 4:
                waveform = spice.current(voltage, duration, inductance, resistance)
                verdict = check(folder, rig, rng, waveform, voltage, duration)
                found = verdict.measured
                errors.append(
                    (
                        100 * (found.inductance / inductance - 1),
                        100 * (found.loop_resistance / (resistance + spice.OTHER_RESISTANCE) - 1),
                        1e6 * ((found.duration or np.inf) - duration),
                        100 * (found.peak / waveform[1].max() - 1),
                    )
                )
                if (inductance, resistance) != other:
                    passed.append(verdict.ok)
            for name in FAULTS:
                waveform, fill = faulty(name, rng, voltage, duration)
                verdict = check(folder, rig, rng, waveform, voltage, duration, fill)
                found = [reason.name for reason in verdict.reasons]
                named[name].append(found[:1] == [name] and set(found) & set(FAULTS) == {name})
    print(METHOD.format(points=len(grid), files=len(errors)))
    for (name, target, unit), error in zip(TARGETS, np.abs(errors).max(axis=0), strict=True):
        row(f"{name}, worst error", f"{target} {unit}", f"{error:.2f} {unit}", error <= target)
    row("Healthy captures that pass", "all", f"{sum(passed)} of {len(passed)}", all(passed))
    for name, each in named.items():
        row(f"Named as {name}", "all", f"{sum(each)} of {len(each)}", all(each))


if __name__ == "__main__":
    main()
