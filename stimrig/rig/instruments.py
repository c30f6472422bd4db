"""A rig's open instruments. Any thread may put their outputs at rest."""

import threading
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar, cast

from stimrig import log
from stimrig.errors import Fault, FaultName
from stimrig.files.schema import validate
from stimrig.rig.clock import Clock
from stimrig.rig.config import RigFile
from stimrig.rig.devices import Instrument
from stimrig.rig.wiring import driver_class, settings_of

R = TypeVar("R")
#: The calls that take an output away from rest. Opening the dump relay is one too.
_ENERGISING = {"arm", "charge", "prepare", "fire", "load", "play", "switch_on"}


class _Serialised:
    """A driver that one thread at a time calls, and that energises nothing unless `permit` returns."""

    def __init__(self, driver: Instrument, permit: Callable[[], None]) -> None:
        self._driver, self._permit, self._lock = driver, permit, threading.RLock()

    def __getattr__(self, name: str) -> Any:
        if not callable(member := getattr(self._driver, name)):
            return member

        def call(*arguments: Any) -> Any:
            with self._lock:
                if name in _ENERGISING or (name == "dump" and not arguments[0]):
                    self._permit()
                return member(*arguments)

        return call


class Instruments:
    """What holds the power comes first, and then the gate, whether in opening, closing or making safe."""

    def __init__(self, rig: RigFile, clock: Clock, overrides: Mapping[str, Mapping[str, Any]]) -> None:
        self.by_name: dict[str, Instrument] = {}
        #: Those whose outputs may have stayed as they were at the last `rest`.
        self.unrested: set[str] = set()
        #: Raises if the outputs must stay at rest. It is asked under the driver's lock, so that a stop
        #: from another thread comes either before a call, which is then refused, or after it.
        self.permit: Callable[[], None] = lambda: None
        wiring = rig.wiring
        roles = wiring.relays, wiring.supply, wiring.gate, wiring.generator
        self._outputs = list(dict.fromkeys(name for name in roles if name))
        for name in dict.fromkeys([*self._outputs, *rig.instruments]):
            driver, settings = settings_of(rig.instruments[name])
            if name in overrides:
                settings = validate(type(settings), {**settings.to_table(), **overrides[name]}, name)
            self.by_name[name] = driver_class(driver)(settings, clock)
        for name in self._outputs:
            self.by_name[name].waiting = lambda: self.permit()
        self._serialised = {
            name: cast(Instrument, _Serialised(driver, lambda: self.permit()))
            for name, driver in self.by_name.items()
        }

    def playing(self, role: Callable[..., R], name: str | None) -> R:
        """The instrument of this name, as the `role` that the rig file has given it."""
        return cast(R, self._serialised[str(name)])

    def open(self) -> None:
        try:
            for instrument in self._serialised.values():
                instrument.open()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        for instrument in self._serialised.values():
            instrument.close()

    def arm(self) -> None:
        for instrument in self._serialised.values():
            instrument.arm()

    def check(self) -> None:
        """Raise a `Fault` if one has tripped or gone. The one that watches the interlock is asked last."""
        for instrument in reversed(self._serialised.values()):
            instrument.check()

    def rest(self) -> Fault | None:
        """Put every output at rest, whichever instrument fails. Returns the first failure."""
        failures = self._rest(self.by_name)
        self.unrested = {name for name in failures if not self.by_name[name].has_watchdog}
        return next(iter(failures.values()), None)

    def rest_outputs(self) -> None:
        """For another thread: it waits for no recorder or scope, and leaves failures to the next `rest`."""
        self._rest(self._outputs)

    def _rest(self, names: Iterable[str]) -> dict[str, Fault]:
        failures: dict[str, Fault] = {}
        for name in names:
            try:
                self._serialised[name].make_safe()
            except Fault as fault:
                failures[name] = fault
            except Exception as error:  # another package's driver must not keep the rest from being reached
                log.logger.exception("The driver of %s failed", name)
                failures[name] = Fault(FaultName.DRIVER_ERROR, f"The driver of {name} failed: {error!r}.")
        return failures

    def snapshot(self) -> dict[str, Any]:
        return {name: instrument.snapshot() for name, instrument in self._serialised.items()}
