"""Everything that the engine's process is told at its start."""

from dataclasses import dataclass
from pathlib import Path

from stimrig.errors import InputError
from stimrig.protocol.file import Protocol
from stimrig.rig.config import RigFile
from stimrig.sim.faults import Planned
from stimrig.sim.parts import check_actual


@dataclass(frozen=True)
class EngineConfig:
    """With `resume`, the rig, protocol and seed must be the session's own; see `prepare.resuming`."""

    rig: RigFile
    protocol: Protocol
    out: Path
    seed: int = 0
    resume: bool = False
    #: How often the session has been resumed before.
    resumptions: int = 0
    #: On resuming, fire a pulse again that may have fired before.
    repeat_unknown: bool = False
    overwrite: bool = False
    #: Where the rig came from, if from a user's file. Two programs cannot hold a simulated rig of one file.
    rig_file: Path | None = None
    #: The rest is for simulated rigs. `pace` is the real seconds spent on each trial of a fast run.
    fast: bool = False
    pace: float = 0.0
    faults: tuple[Planned, ...] = ()
    truth: Path | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.seed < 2**63:
            raise InputError(f"the seed must be a whole number from 0 to 2^63 - 1; found {self.seed}")
        for option in ("fast", "faults", "truth"):
            if getattr(self, option) and not self.rig.simulated:
                raise InputError(
                    f'--{option.removesuffix("s")} is for simulated rigs; "{self.rig.name}" is real'
                )
        if self.rig.simulation.actual:
            check_actual(self.rig)
        check_responses(self.rig)


def check_responses(rig: RigFile) -> None:
    """Refuse a rehearsal that cannot be run, and keys that would be ignored."""
    keys = rig.simulation
    if keys.responses is None:
        for key in ("recording", "stimulus_column", "amplitude_column", "threshold"):
            if getattr(keys, key) is not None:
                raise InputError(f"simulation.{key} goes with simulation.responses")
        return
    if not rig.simulated:
        raise InputError(f'simulation.responses is for simulated rigs; "{rig.name}" is real')
    if rig.micro_coil or not rig.muscles:
        raise InputError(f'simulation.responses needs a rig that records a muscle, and "{rig.name}" does not')
    if keys.animal != "typical":
        raise InputError("simulation.responses takes the place of simulation.animal; give only one of them")
    if not keys.responses:
        raise InputError("simulation.responses needs the name of a table")
    from stimrig.launch.rehearsal import load_rehearsal

    load_rehearsal(rig)
