"""Making a capacitor safe: by the dump relay, else by the hand switch, else by the operator's meter."""

import math

from stimrig.engine.controllers.base import NoLongerSafe, RigController
from stimrig.errors import Fault, FaultName
from stimrig.protocol.steps import STOP, Ask
from stimrig.rig.charger import Charger
from stimrig.rig.safety.monitor import CapacitorMonitor, Trust

_HAND_SWITCH = "Hold the hand switch until the capacitor is empty, then let go."
_SUPPLY_OFF = "The capacitor is being charged. Switch off the supply, then hold the hand switch."
_STUCK = "The relays do not answer, and may be closed. Switch off the supply, then hold the hand switch."
_METER = (
    "The capacitor's voltage cannot be measured with confidence, so treat it as charged. Switch off the "
    "supply, hold the hand switch, and confirm with a meter that it is empty."
)
#: After these faults the divider is not believed until it has passed its test again.
_DIVIDER_SUSPECT = FaultName.DIVIDER_OPEN, FaultName.NO_CHARGE, FaultName.CHARGE_RATE, FaultName.DUMP_RATE
#: Between the two readings that show a welded relay.
_PAUSE = 0.05


class MakeSafeSequence:
    """It alone sets a capacitor stimulator's `safe`."""

    def __init__(self, controller: RigController, monitor: CapacitorMonitor, charger: Charger) -> None:
        self._controller, self._services, self._rig = controller, controller.services, controller.rig
        self._monitor, self._charger = monitor, charger
        self._ever_armed = self._welded = self._hand_switch_owed = False
        #: The operator has confirmed it empty where stimrig could not.
        self._emptied_by_meter = False
        #: Hands may be near the coil on the strength of `safe`.
        self._relied_on = False

    @property
    def untested(self) -> bool:
        return not self._ever_armed and self._monitor.trust is Trust.UNTESTED and self._monitor.reads_low

    @property
    def _doubted(self) -> bool:
        return self._monitor.trust is Trust.DOUBTED

    @property
    def _stuck(self) -> bool:
        """The relays or the gate could not be put at rest."""
        wiring = self._rig.wiring
        return bool(self._controller.instruments.unrested & {wiring.relays, wiring.gate})

    def armed(self) -> None:
        """The rig has just been armed, so its divider can be tested."""
        self._ever_armed = True
        self._emptied_by_meter = self._welded = self._relied_on = False
        if self._monitor.trust is not Trust.FOLLOWS:
            self._let_resistors_cool()
            self._monitor.trust = Trust.UNTESTED
            self._charger.test_divider()

    def _let_resistors_cool(self) -> None:
        """A rating too low for any test charge is left to the guard, which refuses every pulse for it."""
        load, end = self._controller.guard.charger_load, self._charger.test_voltage(0.0)
        cooling = load.may_reach(self._monitor.charging, 0.0, end) - self._controller.now()
        if 0 < cooling < math.inf:
            self._services.wait(cooling, "Waiting for the resistors to cool: {}", stop_only=True)

    def distrust(self, fault: Fault) -> None:
        self._controller.safe = False
        if fault.name in _DIVIDER_SUSPECT:
            self._monitor.trust = Trust.DOUBTED
        if fault.name == FaultName.RELAY_STUCK:
            self._welded = True
        if not self._rig.dump_relay:
            self._hand_switch_owed = True

    def watch(self) -> None:
        """Read the capacitor, and raise `NoLongerSafe` if it was called safe and now is not."""
        if not self._doubted:
            self._read()
        if self._relied_on and not (self._controller.safe or self.untested):
            self._relied_on = False
            raise NoLongerSafe

    def _read(self) -> None:
        controller = self._controller
        controller.safe = False
        self._charger.watch(controller.armed)
        unsettled = controller.armed or self._stuck or self._welded or self._hand_switch_owed
        controller.safe = self._monitor.empty and not unsettled

    def secure(self, strict: bool) -> None:
        """Returns once it is empty, or nobody is left to ask. Unless `strict`, faults are only reported."""
        self._relied_on = False
        if failure := self._controller.rest():
            self._meet(failure, strict)
        if self._charger.strays:  # It was seen as a stop came.
            self._meet(self._charger.strays[0].fault, strict)
        self._measure(strict)
        if self._rig.dump_relay:
            self._let_dump(strict)
        while not (self._controller.safe or self._emptied_by_meter or self.untested):
            if not self._ask_operator(strict):
                return
            self._measure(strict)
        self._relied_on = not self._emptied_by_meter

    def _meet(self, fault: Fault, strict: bool) -> None:
        if strict:
            raise fault
        self._services.report(fault)

    def _measure(self, strict: bool) -> None:
        """Two readings, of which the second shows a welded relay."""
        self._controller.safe = False
        try:
            if not self._doubted:
                self._charger.watch(armed=False)
                self._services.clock.sleep(_PAUSE)
                self._read()
        except Fault as fault:
            if self._monitor.voltage is None and not strict:
                self._monitor.trust = Trust.DOUBTED
            self._meet(fault, strict)

    def _let_dump(self, strict: bool) -> None:
        """Wait for the dump resistor: until the rig is safe, or for as long as that could take."""
        monitor, now = self._monitor, self._services.publisher.now
        deadline = now() + monitor.longest_dump + 0.5
        while (
            not (self._controller.safe or self._welded or self._doubted or self._stuck) and now() < deadline
        ):
            if monitor.reads_low and monitor.trust is Trust.UNTESTED:
                return
            pause = min(monitor.charging.dump_time_constant / 20, 0.25)
            self._services.wait(pause, "Emptying the capacitor", interruptible=False)
            self._measure(strict)

    def _ask_operator(self, strict: bool) -> bool:
        """Ask for the hand switch, and for the meter too where the divider cannot confirm it."""
        monitor = self._monitor
        needs_meter = self._doubted or (monitor.trust is Trust.UNTESTED and monitor.reads_low)
        if needs_meter:
            text = _METER
        elif self._welded:
            text = _SUPPLY_OFF
        elif self._stuck:
            text = _STUCK
        else:
            text = _HAND_SWITCH
        monitor.ask_for_hand_switch()
        if self._services.ask(Ask(text, "bleed"), interruptible=False) is None:
            return False
        self._emptied_by_meter = needs_meter or self._stuck
        self._welded = self._hand_switch_owed = False
        try:
            monitor.hand_switch_held()
        except Fault as fault:
            if not strict:
                monitor.trust = Trust.DOUBTED
            self._meet(fault, strict)
        return True

    def lower_by_hand(self, next_voltage: float) -> None:
        """A gate source may glitch as it is armed, so the capacitor must be empty, and not merely lower."""
        if failure := self._controller.rest():
            raise failure
        monitor = self._monitor
        while not monitor.empty:
            text = f"The capacitor holds {monitor.voltage or 0:.0f} V, and {next_voltage:.0f} V is next."
            monitor.ask_for_hand_switch()
            self._services.ask(Ask(f"{text} {_HAND_SWITCH}", "bleed", ("Done", STOP)))
            monitor.hand_switch_held()
