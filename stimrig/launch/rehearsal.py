"""A rehearsal: the table of `simulation.responses`, mapped on to a simulated rig's volts and muscles."""

import hashlib
import math
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from stimrig import units
from stimrig.errors import InputError
from stimrig.files.schema import fold
from stimrig.launch.response_table import ResponseTable, read_responses
from stimrig.model.circuit import discharge
from stimrig.record.events import Result
from stimrig.record.session import Session
from stimrig.results.columns import unit_of
from stimrig.rig.config import RigFile
from stimrig.sim.recorded_animal import RecordedMuscle, RecordedPulse
from stimrig.sim.recorded_curve import RecordedCurve, repeats
from stimrig.trace import Floats

KIND = "rehearsal"
#: Where the lowest criterion is put, if the table's stimulus is no capacitor's: about a median rat's.
_THRESHOLD = 150.0
#: A table that states no duration holds at this one.
_DURATION = 300e-6
#: A stimulus in volts is a capacitor's if it goes as high as this.
_CAPACITOR = 50.0
_FEWEST_LEVELS = 3


@dataclass(frozen=True)
class Rehearsal:
    """`muscles` has the rig's names. `digest` changes with any number that is used."""

    muscles: dict[str, RecordedMuscle]
    summary: str
    digest: str

    def event(self) -> Result:
        return Result(0.0, KIND, self.summary, data={"digest": self.digest})


def load_rehearsal(rig: RigFile) -> Rehearsal:
    """Of a rig that has `simulation.responses`."""
    try:
        return _load(rig)
    except InputError as error:
        raise InputError(f"simulation.responses: {error}") from None


def check_unchanged(rig: RigFile, session: Session) -> None:
    """A resumed session must go on with the same animal."""
    recorded = [each.data["digest"] for each in session.of(Result) if each.kind == KIND]
    if recorded and recorded[0] != load_rehearsal(rig).digest:
        raise InputError(
            f"{rig.simulation.responses} has changed since {session.path} was begun; "
            "put the table back as it was, or record a new file"
        )


def _load(rig: RigFile) -> Rehearsal:
    table = read_responses(rig.simulation)
    notes = list(table.notes)
    pulses = _pulses(table, rig, notes)
    sources = _sources(list(table.channels), rig.muscles)
    volts = _capacitor_volts(table, pulses) if rig.simulation.threshold is None else None

    def muscles(stimuli: Floats) -> dict[str, RecordedMuscle]:
        found = {name: _muscle(table, name, stimuli, pulses) for name in dict.fromkeys(sources.values())}
        if all(math.inf in each.criteria.values() for each in found.values()):
            raise InputError(
                f"{table.source}: in no channel do the responses rise through 20 % of their maximum as "
                f'"{table.stimulus.name}" grows; the table needs stimuli from below threshold to above it'
            )
        return found

    mapping = f'"{table.stimulus.name}" is the capacitor\'s'
    if volts is None:
        lowest = min(value for each in muscles(table.stimuli).values() for value in each.criteria.values())
        threshold = rig.simulation.threshold or _THRESHOLD
        volts = table.stimuli * threshold / lowest
        mapping = f'the lowest threshold, {lowest:.3g} in "{table.stimulus.name}", is put at {threshold:g} V'
    found = muscles(volts)
    notes += [
        f"{name} has no threshold" for name, each in found.items() if math.inf in each.criteria.values()
    ]
    fed = ", ".join(name if name == source else f"{name} from {source}" for name, source in sources.items())
    numbers = hashlib.sha256()
    for values in (table.stimuli, table.durations, *(table.channels[name] for name in sources.values())):
        numbers.update(np.nan_to_num(values, nan=-1.0).astype("<f4").tobytes())
    return Rehearsal(
        {name: found[source] for name, source in sources.items()},
        "; ".join([f"A rehearsal on the responses of {table.source} ({fed})", mapping, *notes]) + ".",
        numbers.hexdigest(),
    )


def _sources(channels: list[str], muscles: tuple[str, ...]) -> dict[str, str]:
    """Each muscle's channel: that of its own name, or else the next that no muscle is named after."""
    by_name = {fold(channel): channel for channel in channels}
    spare = cycle([channel for channel in channels if fold(channel) not in map(fold, muscles)] or channels)
    return {name: by_name.get(fold(name)) or next(spare) for name in muscles}


def _pulses(table: ResponseTable, rig: RigFile, notes: list[str]) -> dict[RecordedPulse, list[int]]:
    """The rows of each curve. The table's place of the coil becomes that at which the rig starts."""
    durations = np.where(np.isnan(table.durations), _DURATION, table.durations)
    ordered = np.sort(durations)
    for run in repeats(ordered):  # Measured durations differ a little.
        alike = (ordered[run.start] <= durations) & (durations <= ordered[run.stop - 1])
        durations[alike] = round(float(np.median(ordered[run])), 7)
    rows = defaultdict(list)
    for row in np.flatnonzero(~np.isnan(table.stimuli)).tolist():
        bank = rig.capacitance if math.isnan(table.capacitances[row]) else table.capacitances[row]
        duration = None if rig.stimulator == "thyristor" else float(durations[row])
        rows[table.coils[row], round(float(bank), 10), duration].append(row)
    found: dict[RecordedPulse, list[int]] = defaultdict(list)
    for (coil, bank, duration), members in rows.items():
        conditions = replace(rig.conditions, capacitance=bank)
        try:
            arrangement = rig.arrangement(replace(conditions, coil=coil or conditions.coil))
        except InputError:
            if len({each for each, _, _ in rows}) > 1:
                raise
            arrangement = rig.arrangement(conditions)
            if (note := f'the coil "{coil}" is unknown, and is taken as the mounted one') not in notes:
                notes.append(note)
        found[arrangement, duration] += members
    return found


def _capacitor_volts(table: ResponseTable, pulses: dict[RecordedPulse, list[int]]) -> Floats | None:
    """None unless the stimulus is a capacitor's voltage, or the energy drawn from it."""
    unit = unit_of(table.stimulus)
    if unit and (factor := units.scale(unit, "J")):
        volts = np.full(len(table.stimuli), np.nan)
        for (arrangement, duration), rows in pulses.items():
            per_square_volt = discharge(arrangement.circuit, 1.0, duration).energy
            volts[rows] = np.sqrt(table.stimuli[rows] * factor / per_square_volt)
        return volts
    volts = table.stimuli * ((unit and units.scale(unit, "V")) or 0.0)
    return volts if np.nanmax(volts) >= _CAPACITOR else None


def _muscle(
    table: ResponseTable, channel: str, stimuli: Floats, pulses: dict[RecordedPulse, list[int]]
) -> RecordedMuscle:
    def curve(x: Floats, y: Floats) -> RecordedCurve | None:
        found = RecordedCurve(x, y) if np.isfinite(x + y).any() else None
        return found if found and len(found.levels) >= _FEWEST_LEVELS else None

    sizes = table.channels[channel]
    curves = {pulse: found for pulse, rows in pulses.items() if (found := curve(stimuli[rows], sizes[rows]))}
    if not curves:
        raise InputError(f"{table.source}: {channel} needs three or more different stimuli at one duration")
    return RecordedMuscle.of(curves, curve(table.electrical, sizes))
