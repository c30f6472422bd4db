"""The engine's state, and the status that tells its client of it."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from stimrig import log
from stimrig.engine import messages as m
from stimrig.engine.block_queue import BlockQueue
from stimrig.engine.controllers.base import RigController

_STATUS_PERIOD = 0.04


class StatusReporter:
    def __init__(
        self, controller: RigController, block_queue: BlockQueue, send: Callable[[m.Message], None]
    ) -> None:
        self._controller, self._block_queue, self._send = controller, block_queue, send
        self.state = m.State.SECURING
        self.activity = ""
        self._sent: m.Status | None = None
        self._sent_at = -math.inf

    def enter(self, state: m.State, activity: str) -> None:
        if state != self.state:
            assert state in m.TRANSITIONS[self.state], f"no way from {self.state} to {state}"
            log.logger.info("State: %s", state.value)
        self.state, self.activity = state, activity
        self.send()

    def send(self, always: bool = False) -> None:
        """At once if more than its numbers has changed, and otherwise now and then."""
        controller, blocks = self._controller, self._block_queue
        pulses, left = blocks.left()
        status = m.Status(
            self.state,
            0.0,
            blocks.conditions,
            safe=controller.safe and not controller.armed,
            untested=controller.untested,
            divider_follows=controller.divider_follows,
            armed=controller.armed,
            ready=controller.ready is not None,
            block=blocks.running.name if blocks.running else "",
            queue=tuple(block.name or block.kind for block, _ in blocks.queue),
            block_key=blocks.running.key if blocks.running else None,
            keys=tuple(blocks.keys),
            departure=blocks.running.departure if blocks.running else "",
            done=blocks.done,
            total=blocks.done + pulses,
        )
        if status.safe and not (self._sent and self._sent.safe):
            controller.hooks.called_safe()
        if always or status != self._sent or time.monotonic() > self._sent_at + _STATUS_PERIOD:
            self._sent, self._sent_at, now = status, time.monotonic(), controller.now()
            rise = controller.guard.rise(blocks.conditions.coil, now)
            status = replace(status, time=now, voltage=controller.voltage, temperature_rise=rise)
            status = replace(status, seconds_left=left.central, range_left=left.ends)
            self._send(replace(status, activity=self.activity))
