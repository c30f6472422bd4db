"""Blocks that check the preparation: its signals, its Mmax, and its stability."""

import itertools
import math
from collections import defaultdict
from collections.abc import Generator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from stimrig.analysis.plateau import Plateau, find_plateau
from stimrig.errors import InputError
from stimrig.files.schema import Fraction, Seconds, Volts
from stimrig.protocol.blocks.base import Block, Context, Voltages
from stimrig.protocol.steps import STOP, Ask, Judge, Listen, Report, Step, Steps
from stimrig.trace import Trace
from stimrig.trial import Trial
from stimrig.units import show

_MAINS = (50.0, 60.0)
#: A response has stopped growing when this many levels add less than `_GROWTH` to it.
_PLATEAU, _GROWTH = 3, 1.1
_AGAIN, _GO_ON = "Check again", "Go on"
_CLIPPING, _DEAD = "is clipping", "is dead"


class SignalCheck(Block):
    """Record the resting muscles, and look for noise, hum, and a dead or clipping channel."""

    kind: Literal["signal-check"] = "signal-check"
    length: Annotated[Seconds, Field(ge=0.2, le=30)] = 1.0
    """How long to record."""
    noise: Volts = 50e-6
    """The most noise allowed, as a root mean square at the electrodes."""
    hum: Volts = 50e-6
    """The largest amplitude of mains hum (50 or 60 Hz) allowed."""
    dead: Volts = 1e-6
    """A channel with less noise than this in the EMG's band is dead."""

    def steps(self, context: Context) -> Steps:
        if not context.rig.muscles:
            raise InputError("a signal check needs a rig that records a muscle")
        for attempt in itertools.count():
            trial = yield Listen(self.length, text="Recording the resting muscles")
            if context.dry:
                return
            channels = {name: self._judge(name, trial) for name in trial.sweeps}
            faults = [f"{name} {found['problem']}" for name, found in channels.items() if found["problem"]]
            worst = max(found["noise_uv"] for found in channels.values())
            summary = (
                f"{'; '.join(faults)}." if faults else f"All channels OK; noise is {worst:.2g} µV at most."
            )
            yield Report("signal-check", summary, not faults, {"channels": channels})
            if not faults:
                return
            question = f"{summary} Check the electrodes, the ground and the amplifier."
            # The default never checks for ever. Hum and noise can be filtered later; a lost signal cannot.
            lost = any(found["problem"] in (_CLIPPING, _DEAD) for found in channels.values())
            choices = (STOP, _AGAIN, _GO_ON) if lost else (_GO_ON, _AGAIN, STOP)
            ask = Ask(question, "signals", choices if attempt else (_AGAIN, STOP, _GO_ON))
            if (yield ask).choice == _GO_ON:
                return

    def _judge(self, name: str, trial: Trial) -> dict[str, Any]:
        noise, hum, in_band = _levels(trial.sweeps[name])
        problem = ""
        if name in trial.labels.get("clipped", ()):
            problem = _CLIPPING
        elif in_band < self.dead:
            problem = _DEAD
        elif hum > self.hum:
            problem = f"has {show(hum, 'V', 2)} of mains hum"
        elif noise > self.noise:
            problem = f"has {show(noise, 'V', 2)} of noise"
        return {"noise_uv": noise * 1e6, "hum_uv": hum * 1e6, "problem": problem}


def _levels(trace: Trace) -> tuple[float, float, float]:
    """The noise beside the hum, the hum's amplitude, and the noise under about 500 Hz."""
    known = np.isfinite(trace.samples)
    times, volts = trace.times[known], trace.samples[known].astype(float)
    if len(volts) < 100:
        return 0.0, 0.0, 0.0
    waves = [wave(2 * np.pi * mains * times) for mains in _MAINS for wave in (np.sin, np.cos)]
    design = np.column_stack([*waves, np.ones(len(times))])
    weights = np.linalg.lstsq(design, volts)[0]
    rest, size = volts - design @ weights, max(round(trace.rate / 1000), 1)
    slow = rest[: len(rest) // size * size].reshape(-1, size).mean(axis=1)
    return float(rest.std()), max(math.hypot(*weights[:2]), math.hypot(*weights[2:4])), float(slow.std())


class ElectricalMaximum(Block):
    """Each muscle's Mmax: its mean M-wave on the plateau, from an external stimulator on the sync line."""

    kind: Literal["electrical-maximum"] = "electrical-maximum"
    levels: Voltages = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0)
    """The stimulator's settings, tried in rising order until the M-waves stop growing."""
    repeats: Annotated[int, Field(ge=0, le=100)] = 3
    """Further pulses at the last level, once the M-waves have stopped growing."""
    response: Volts = 0.5e-3
    """The least peak-to-peak amplitude that counts as a response."""
    timeout: Annotated[Seconds, Field(le=3600)] = 120.0
    """How long to wait for each trigger before asking."""
    optional: bool = False
    """On a rig with no sync input, leave the block out rather than refuse the protocol."""

    def steps(self, context: Context) -> Steps:
        if not context.rig.muscles:
            raise InputError("measuring Mmax needs a rig that records a muscle")
        if self.optional and not context.rig.has("sync"):
            if not context.dry:
                yield Report(
                    self.kind, "Mmax was not measured: this rig has no input for the stimulator's trigger."
                )
            return
        text = "Put the hook electrode on the nerve, and set the external stimulator to pulses of 50 µs."
        yield Ask(text, "electrical", ("Done", STOP))
        points: dict[str, list[tuple[float, float]]] = defaultdict(list)
        plateaus: dict[str, Plateau] = {}
        totals: list[float] = []
        repeating, levels = False, sorted(self.levels)
        while levels and (trial := (yield from self._listen(level := levels.pop(0)))) is not None:
            sizes = {name: size for name, size in trial.evoked.items() if math.isfinite(size)}
            for name, size in sizes.items():
                points[name].append((level, size))
                plateaus[name] = find_plateau(*zip(*points[name], strict=True))
            totals.append(sum(sizes.values()))
            if not repeating and self._stopped_growing(totals, plateaus):
                repeating, levels = True, [level] * self.repeats
        if not context.dry:
            yield self._report(plateaus)
        yield Ask(
            "Take the hook electrode off the nerve. Then take your hands away.", "electrical", ("Done", STOP)
        )

    def _stopped_growing(self, totals: list[float], plateaus: dict[str, Plateau]) -> bool:
        """The muscles' sum scatters least, but would hide a small muscle that is still being recruited."""
        earlier = max(totals[:-_PLATEAU], default=0.0)
        flat = earlier > self.response * len(plateaus) and max(totals) < _GROWTH * earlier
        return flat and all(each.reached or each.mean < self.response for each in plateaus.values())

    def _report(self, plateaus: dict[str, Plateau]) -> Report:
        found = ", ".join(f"{name} {show(each.mean, 'V', 3)}" for name, each in plateaus.items()) or "none"
        responding = {name: each for name, each in plateaus.items() if each.mean >= self.response}
        growing = [name for name, each in responding.items() if not each.reached]
        saturated = bool(responding) and not growing
        summary = f"Mmax (peak-to-peak): {found}."
        if not saturated:
            where = f" in {', '.join(growing)}, where Mmax may read low" if growing else ""
            summary += f" The M-waves did not reach a plateau{where}."
        data = {
            "maxima_mv": {name: each.mean * 1e3 for name, each in plateaus.items()},
            "saturated": saturated,
            "no_plateau": growing,
        }
        return Report(self.kind, summary, data=data)

    def _listen(self, level: float) -> Generator[Step, Any, Trial | None]:
        text = f"Set the external stimulator to {level:g} V, and fire it once"
        while (trial := (yield Listen(self.timeout, True, level, text))) is None:
            question = f"No trigger came in {show(self.timeout, 's')}. Check the lead from the stimulator."
            if (
                yield Ask(question, "electrical", ("End the series", "Wait again", STOP))
            ).choice != "Wait again":
                return None
        found: Trial = trial
        return found


class StabilityCheck(Block):
    """Compare the last control and Mmax with the first, and accept or reject the experiment."""

    kind: Literal["verdict"] = "verdict"
    limit: Fraction = 0.15
    """A change of this much or more rejects it."""

    def steps(self, context: Context) -> Steps:
        yield Judge()
