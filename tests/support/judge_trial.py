"""In what an `ok` trial differs materially from the truth, or its pulse from what was commanded.

Each margin is wide enough for parts within tolerance: the capacitor 15 %, resistors 5 %, the divider 2 %.
"""

from dataclasses import replace

import numpy as np

from stimrig.model.circuit import discharge

#: Shares of the true value. The waveform's is the root mean square of the difference in current.
VOLTAGE, WAVEFORM, ENERGY, PEAK, RESPONSE, MICRO_CURRENT = 0.04, 0.1, 0.25, 0.2, 0.2, 0.25
#: A response, in this window, may be out by this many volts whatever its size.
WINDOW, NOISE = (2e-3, 16e-3), 0.1e-3
ALIGNMENT = 0.5e-3
#: A pulse that takes fewer volts than this from the capacitor has a rule of its own.
FAINT = 0.5


def _differing(found):
    """`found` is rule -> (what, its value, the right value, the margin)."""
    return {
        rule: f"{what} is {value:.4g} for {right:.4g}"
        for rule, (what, value, right, margin) in found.items()
        if value is not None and not abs(value - right) <= margin
    }


def untrue_of_discharge(bench, trial, fired, in_train):
    """Rule -> what differs. Only a train's first pulse is held to the set voltage."""
    pulse, volts = fired.pulse, VOLTAGE * fired.voltage + bench.rig.divider.error
    found = {
        "recorded-voltage": ("its voltage", trial.initial_voltage, fired.voltage, volts),
        "recorded-drop": ("its final voltage", trial.final_voltage, pulse.final_voltage, volts),
        # A short pulse's energy is a small difference of two readings, each good to about 0.1 V.
        "recorded-energy": (
            "its energy",
            trial.energy,
            pulse.energy,
            ENERGY * pulse.energy + 0.1 * fired.conditions.capacitance * fired.voltage,
        ),
        "recorded-peak": ("its peak", trial.peak_current, pulse.peak_current, PEAK * pulse.peak_current),
        "faint-waveform" if fired.voltage - pulse.final_voltage < FAINT else "waveform": (
            "the current's departure from the command",
            _departure(bench, trial, fired),
            0,
            WAVEFORM,
        ),
    }
    if not in_train:
        found["set-voltage"] = "the true voltage", fired.voltage, trial.set_voltage, volts
    if "scope" in trial.traces and not trial.labels.get("scope_clipped"):
        peak = np.abs(trial.traces["scope"].samples).max()
        found["scope-peak"] = "the scope's peak", peak, pulse.peak_current, PEAK * pulse.peak_current
    return _differing(found) | _sweeps(bench, trial, fired.time)


def _departure(bench, trial, fired):
    """From the current of the rig file's circuit, with the true capacitor at the true voltage."""
    circuit = replace(bench.rig.circuit_under(trial.conditions), capacitance=fired.conditions.capacitance)
    meant = discharge(circuit, fired.voltage, trial.duration)
    times = np.linspace(0, max(meant.time[-1], fired.pulse.time[-1]), 20_000)
    right, true = (np.interp(times, each.time, each.current, right=0.0) for each in (meant, fired.pulse))
    return float(np.linalg.norm(true - right) / np.linalg.norm(right))


def _sweeps(bench, trial, time):
    untrue = {}
    for name, trace in trial.sweeps.items():
        since = trace.start + np.arange(len(trace.samples)) / trace.rate
        true, recorded = bench.electrodes(name, time + since), np.nan_to_num(trace.samples).astype(float)
        found = {"alignment": (f"{name}'s lag", _lag(recorded, true, trace.rate), 0, ALIGNMENT)}
        if name not in trial.labels.get("clipped", ()):
            size = np.ptp(true[(since >= WINDOW[0]) & (since <= WINDOW[1])])
            found["response"] = (
                f"{name}'s response",
                trial.amplitudes.get(name),
                size,
                RESPONSE * size + NOISE,
            )
        untrue |= _differing(found)
    return untrue


def _lag(recorded, true, rate):
    """How much later the recorded sweep runs than the true one; None if they are not alike at any lag."""
    size = 2 * len(true)
    likeness = np.fft.irfft(np.fft.rfft(recorded, size) * np.fft.rfft(true, size).conj(), size)
    best = int(likeness.argmax())
    if likeness[best] <= 0.7 * np.linalg.norm(recorded) * np.linalg.norm(true):
        return None
    return (best if best < len(true) else best - size) / rate


def untrue_of_stimulus(bench, trial, stimulus):
    coil, run = bench.rig.micro_coil, stimulus.played
    meant = trial.intensity * coil.gain / coil.resistance
    length = (run.end - run.start) / (1 if stimulus.is_train else 2)
    untrue = _differing(
        {
            "waveform": ("the true current", stimulus.current, meant, MICRO_CURRENT * meant),
            "length": ("the true length", length, trial.duration, 0.02 * trial.duration),
            "recorded-peak": ("its current", trial.peak_current, stimulus.current, PEAK * stimulus.current),
        }
    )
    for name, trace in trial.sweeps.items():
        times = run.start + trace.start + np.arange(len(trace.samples)) / trace.rate
        for part in (slice(0, round(0.04 * trace.rate)), slice(-round(0.04 * trace.rate), None)):
            true, recorded = np.median(bench.electrodes(name, times[part])), np.median(trace.samples[part])
            untrue |= _differing({"response": (f"{name}'s potential", recorded, true, RESPONSE * abs(true))})
    return untrue
