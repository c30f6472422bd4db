"""Making a rig safe after its engine has died."""

from contextlib import closing, suppress

from stimrig.errors import Fault
from stimrig.launch.assembly import connected
from stimrig.launch.engine_config import EngineConfig
from stimrig.rig.charging import Charging
from stimrig.rig.locks import holding
from stimrig.rig.safety.monitor import CapacitorMonitor, Trust, UnexplainedFall
from stimrig.rig.streams import Streams

_LONGEST_DUMP = 45.0


def make_safe_after_crash(config: EngineConfig, divider_followed: bool) -> bool:
    """Put every output at rest. True if the rig has no capacitor, or if it is then measured safe.

    Only a dump relay can explain a low reading, since nobody knows what the engine last did.
    """
    rig = config.rig
    with holding(rig, config.rig_file), connected(config) as found, closing(found.instruments) as instruments:
        failed = False
        for instrument in instruments.by_name.values():
            try:
                instrument.open()
            except Fault:
                failed = True
        if rig.wiring.relays is None:
            return not failed
        if failed or not (rig.dump_relay and divider_followed):
            return False
        stream = Streams(instruments, found.clock).carrying(["capacitor"])[0]
        monitor = CapacitorMonitor(Charging(rig, rig.capacitance), stream)
        monitor.trust = Trust.FOLLOWS
        monitor.expect_change(rig.charger.supply)
        monitor.dump_moved(closed=True)
        deadline = found.clock.now() + _LONGEST_DUMP
        with suppress(Fault, UnexplainedFall):
            while not monitor.empty and found.clock.now() < deadline:
                found.clock.sleep(0.2)
                monitor.watch()
            found.clock.sleep(0.2)
            monitor.watch()
            if monitor.empty:
                found.hooks.called_safe()
                return True
    return False
