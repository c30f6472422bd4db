"""The engine's process. Its standard input and output are the pipes to its client."""

import gc
import os
import queue
import signal
import sys
import threading
from typing import Any

from stimrig import log
from stimrig.engine.inbox import ClientLost
from stimrig.engine.messages import Close, Command, Exited, Message, Monitor, Status, Stop
from stimrig.engine.signals import unshield
from stimrig.engine.watchdog import StopSignal
from stimrig.errors import Fault, FaultName, InputError, StimrigError
from stimrig.launch.pipes import Sender, receive

#: With this many messages unread, the monitor's are dropped.
_BACKLOG = 50


def _take_pipes() -> tuple[Any, Any]:
    """Keep the pipes from whatever a driver prints or reads, and from any child process."""
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere if sys.stderr is None else 2, 1)
    return pipes


def _stay_awake() -> None:
    """Windows would go to sleep in a long run, since nobody touches the keyboard."""
    if sys.platform == "win32":
        import ctypes

        continuous, system_required = 0x80000000, 0x1
        ctypes.windll.kernel32.SetThreadExecutionState(ctypes.c_uint(continuous | system_required))


def main() -> None:
    commands: queue.SimpleQueue[Command | ClientLost] = queue.SimpleQueue()
    stop_signal = StopSignal()

    def post(command: Command | ClientLost) -> None:
        if isinstance(command, Stop | Close | ClientLost):
            stop_signal.press()
        commands.put(command)

    # The client decides what follows a stop. If the signal has ended the client, its loss ends this process.
    # Ctrl-Z and Ctrl-\ would otherwise freeze or end both processes at once, perhaps with a relay closed.
    stops = dict.fromkeys(("SIGINT", "SIGBREAK", "SIGTERM", "SIGTSTP", "SIGQUIT"), Stop())
    for name, command in {**stops, "SIGHUP": ClientLost()}.items():
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_, command=command: post(command))
    unshield()
    _stay_awake()
    incoming, outgoing = _take_pipes()
    sender, arrivals = Sender(outgoing), receive(incoming)
    if (config := next(arrivals, None)) is None:
        return

    def listen() -> None:
        try:
            for command in arrivals:
                post(command)
        finally:
            post(ClientLost())

    opened = False

    def send(message: Message) -> None:
        nonlocal opened
        if isinstance(message, Status) and not opened:
            # The libraries are loaded. A collection that went over them would hold up a pulse for 0.1 s.
            opened = True
            gc.freeze()
        if not (isinstance(message, Monitor) and sender.backlog > _BACKLOG):
            sender.send(message)

    if sys.argv[1:2] == ["failsafe"]:
        from stimrig.launch.failsafe import make_safe_after_crash

        sender.send(make_safe_after_crash(config, divider_followed="followed" in sys.argv))
    else:
        from stimrig.launch.assembly import serve

        threading.Thread(target=listen, name="commands", daemon=True).start()
        try:
            serve(config, commands, send, stop_signal)
            send(Exited())
        except StimrigError as error:
            log.explained(error)
            send(Exited(error))
        except OSError as error:
            log.logger.exception("A file could not be used")
            text = f"{error.filename or config.out}: {error.strerror or error}"
            send(Exited(InputError(text) if error.filename else Fault(FaultName.DISK_FULL, text)))
    sender.close(wait=60.0)
