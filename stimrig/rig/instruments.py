"""A rig's open instruments, held by this program alone."""

from collections.abc import Mapping
from typing import Any, TypeVar

from stimrig.errors import Fault
from stimrig.files.schema import validate
from stimrig.rig.clock import Clock
from stimrig.rig.config import RigFile
from stimrig.rig.devices import Instrument
from stimrig.rig.wiring import driver_class, settings_of

R = TypeVar("R")


class Instruments:
    """What holds the power comes first, and then the gate, whether in opening, closing or making safe."""

    def __init__(self, rig: RigFile, clock: Clock, overrides: Mapping[str, Mapping[str, Any]]) -> None:
        self.by_name: dict[str, Instrument] = {}
        #: Those whose outputs may have stayed as they were at the last `rest`.
        self.unrested: set[str] = set()
        first = filter(None, (rig.wiring.relays, rig.wiring.supply, rig.wiring.gate))
        for name in dict.fromkeys([*first, *rig.instruments]):
            driver, settings = settings_of(rig.instruments[name])
            if name in overrides:
                settings = validate(type(settings), {**settings.to_table(), **overrides[name]}, name)
            self.by_name[name] = driver_class(driver)(settings, clock)

    def playing(self, role: type[R], name: str | None) -> R:
        instrument = self.by_name[str(name)]
        assert isinstance(instrument, role)
        return instrument

    def open(self) -> None:
        try:
            for instrument in self.by_name.values():
                instrument.open()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        for instrument in self.by_name.values():
            instrument.close()

    def rest(self) -> Fault | None:
        """Put every output at rest, whichever instrument fails. Returns the first failure."""
        failures: dict[str, Fault] = {}
        for name, instrument in self.by_name.items():
            try:
                instrument.make_safe()
            except Fault as fault:
                failures[name] = fault
            except Exception as error:  # another package's driver must not keep the rest from being reached
                failures[name] = Fault("driver-error", f"The driver of {name} failed: {error!r}.")
        self.unrested = {name for name in failures if not self.by_name[name].has_watchdog}
        return next(iter(failures.values()), None)

    def snapshot(self) -> dict[str, Any]:
        return {name: instrument.snapshot() for name, instrument in self.by_name.items()}
