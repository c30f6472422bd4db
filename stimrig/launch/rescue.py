"""Making a rig safe after its engine has died."""

from contextlib import closing, suppress

from stimrig.errors import Fault
from stimrig.launch.assembly import connected
from stimrig.launch.order import Order
from stimrig.rig.charger import Charger
from stimrig.rig.charging import Charging
from stimrig.rig.devices import Relays
from stimrig.rig.locks import holding
from stimrig.rig.streams import Streams

_LONGEST_DUMP = 45.0


def rescue(order: Order) -> bool:
    """Put every output at rest. True if the capacitor is then measured safe, or the rig has none."""
    rig = order.rig
    with holding(rig, order.rig_file), connected(order) as found, closing(found.instruments) as instruments:
        failed = False
        for instrument in instruments.by_name.values():
            try:
                instrument.open()
            except Fault:
                failed = True
        if rig.wiring.relays is None:
            return not failed
        relays = instruments.playing(Relays, rig.wiring.relays)  # type: ignore[type-abstract]
        stream = Streams(instruments.by_name, found.clock).carrying(["capacitor"])[0]
        charger = Charger(Charging(rig, rig.capacitance), relays, stream)
        deadline = found.clock.now() + _LONGEST_DUMP * rig.dump_relay
        with suppress(Fault):
            while abs(charger.read()) >= rig.limits.safe_voltage and found.clock.now() < deadline:
                found.clock.sleep(0.2)
            found.clock.sleep(0.2)
            return not failed and abs(charger.read()) < rig.limits.safe_voltage
    return False
