"""The engine's process, as the window, the terminal and scripts see it."""

import math
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import stimrig
from stimrig import log
from stimrig.engine import messages as m
from stimrig.engine.signals import shielded
from stimrig.errors import Fault, FaultName
from stimrig.launch.engine_config import EngineConfig
from stimrig.launch.pipes import Sender, receive

#: How long the engine may take to make the rig safe and complete the file.
CLOSING = 120.0
FAILSAFE_TIME = 60.0
#: On the fast clock the live model computes inside the engine, which may then be silent for longer.
_FAST_SILENCE = 10.0
_TICK = 0.5


def _spawn(*arguments: str) -> "subprocess.Popen[bytes]":
    # -P keeps a user's own numpy.py or stimrig folder in the working directory from being imported.
    command = [sys.executable, "-P", "-m", "stimrig.launch", *arguments]
    paths = [*filter(None, [os.environ.get("PYTHONPATH")])]
    if str(home := Path(stimrig.__file__).parent.parent) in sys.path and "site-packages" not in home.name:
        paths.append(str(home))
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": os.pathsep.join(paths)}
    # Closing a console on Windows kills every process in it, so the engine gets a hidden one of its own.
    own_console = getattr(subprocess, "CREATE_NO_WINDOW", 0)
    silent = own_console != 0 and (sys.__stderr__ is None or sys.__stderr__.isatty())
    with shielded():
        return subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if silent else None,
            env=environment,
            creationflags=own_console,
        )


class EngineClient:
    """Starts the engine and returns at once. Messages come in order, and the last is `Exited`.

    They wait in `messages`; `notify`, if given, is called from another thread after each one. If this
    process dies, the engine makes the rig safe. If the engine dies, another is started to do so. If it falls
    silent, `Silent` comes. With `heartbeat`, a thread tells the engine that this process still runs.
    """

    def __init__(
        self, config: EngineConfig, notify: Callable[[], None] | None = None, heartbeat: bool = False
    ) -> None:
        self.messages: queue.SimpleQueue[m.Message] = queue.SimpleQueue()
        self._config = config
        self._notify = notify or (lambda: None)
        self.process = _spawn()
        assert self.process.stdin is not None
        self._sender = Sender(self.process.stdin)
        self._sender.send(config)
        #: Counted down in ticks, so that a computer that slept does not blame the engine.
        self._patience, self._silent = math.inf, False
        self._status: m.Status | None = None
        self._gone = threading.Event()
        self._watcher = threading.Thread(
            target=self._watch, args=(heartbeat,), name="engine watcher", daemon=True
        )
        self._watcher.start()
        self._reader = threading.Thread(target=self._read, name="engine reader", daemon=True)
        self._reader.start()

    def send(self, command: m.Command) -> None:
        """Never waits, and may be called from any thread."""
        self._sender.send(command)

    def close(self) -> None:
        """End the engine without waiting for any answer to a prompt; return once it has gone."""
        self.send(m.Close())
        self._sender.close(wait=1.0)
        self._reader.join(CLOSING)
        if self._reader.is_alive():
            self.process.kill()
            self._reader.join(FAILSAFE_TIME + 5)

    def _read(self) -> None:
        assert self.process.stdout is not None
        last: m.Exited | None = None
        with self.process.stdout:
            for message in receive(self.process.stdout):
                if isinstance(message, m.Exited):
                    last = message
                    break
                self._hear(message)
        self._gone.set()
        self._watcher.join()
        self._sender.close(wait=1.0)
        _reap(self.process, 10.0)
        self._pass_on(last or m.Exited(self._run_failsafe()))

    def _pass_on(self, message: m.Message) -> None:
        self.messages.put(message)
        self._notify()

    def _hear(self, message: m.Message) -> None:
        if isinstance(message, m.Status):
            self._status = message
        self._patience = _FAST_SILENCE if self._config.fast else m.SILENCE
        if self._status is None or self._status.state is m.State.CLOSED:
            self._patience = math.inf
        if isinstance(message, m.Busy):
            self._patience = max(self._patience, message.seconds)
            return
        if self._silent:
            self._silent = False
            self._pass_on(m.Silent(False))
        self._pass_on(message)

    def _watch(self, heartbeat: bool) -> None:
        while not self._gone.wait(_TICK):
            if heartbeat:
                self.send(m.Alive())
            self._patience -= _TICK
            if self._patience <= 0 and not self._silent:
                self._silent = True
                self._pass_on(m.Silent())

    def _run_failsafe(self) -> Fault:
        """A myDAQ holds its outputs when its program dies, so a new engine must put them at rest."""
        followed = self._status is not None and self._status.divider_follows
        process = _spawn("failsafe", "followed") if followed else _spawn("failsafe")
        assert process.stdin is not None and process.stdout is not None
        sender = Sender(process.stdin)
        sender.send(self._config)
        sender.close(wait=FAILSAFE_TIME)
        _reap(process, FAILSAFE_TIME)
        with process.stdout:
            safe = next(receive(process.stdout), False)
        state = m.MADE_SAFE if safe else m.MAY_BE_CHARGED
        message = f"The engine died (exit code {self.process.returncode}). {state} {log.where()}"
        log.logger.error(message)
        return Fault(
            FaultName.ENGINE_DIED, message, "All trials shown so far were saved; resume the session to go on."
        )


def _reap(process: "subprocess.Popen[bytes]", wait: float) -> None:
    with suppress(subprocess.TimeoutExpired):
        process.wait(wait)
    process.kill()
    process.wait()
