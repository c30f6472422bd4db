"""The gate board's stand-in, at the far end of a serial connection on loopback."""

import contextlib
import select
import socket
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from stimrig.sim.faults import BenchFault
from stimrig.sim.instruments.gate_board_logic import Board

if TYPE_CHECKING:
    from stimrig.sim.hardware import Bench

_POLL = 0.02
#: The board's 240 ms of silence, in polls that found nothing.
_SILENT_POLLS = 11
#: The bench may have a response to compute before the board can answer.
_REPLY_TIMEOUT = "60 s"


class _Server:
    """Serves the newest connection. A new one resets the board, as opening an Arduino's port does."""

    def __init__(self, bench: "Bench") -> None:
        self._bench = bench
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._client: socket.socket | None = None
        self._stopping = False
        self._idle_polls = 0
        self.port = self._listener.getsockname()[1]
        with bench.lock:
            self._board = Board(bench)
        if bench.clock.real_time:
            self._board.was_listening = lambda: (
                self._idle_polls >= _SILENT_POLLS or BenchFault.HOST_SLEEP in bench.faults
            )
        self._thread = threading.Thread(target=self._serve, name="gate board", daemon=True)
        self._thread.start()

    def _serve(self) -> None:
        real_time = self._bench.clock.real_time
        with self._listener:
            while not self._stopping:
                sockets = [self._listener] if self._client is None else [self._listener, self._client]
                ready = select.select(sockets, [], [], _POLL if real_time else None)[0]
                self._idle_polls = 0 if ready else self._idle_polls + 1
                if self._listener in ready:
                    self._accept()
                elif ready:
                    self._talk(ready[0])
                else:
                    with self._bench.lock:
                        self._bench.now()
                        self._board.poll_inputs()
        self._hang_up()

    def _accept(self) -> None:
        self._hang_up()
        self._client = self._listener.accept()[0]
        self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with self._bench.lock:
            self._board.reset()

    def _talk(self, client: socket.socket) -> None:
        with contextlib.suppress(OSError):
            if data := client.recv(4096):
                with self._bench.lock:
                    reply = self._board.receive(data)
                    plugged = BenchFault.BOARD_UNPLUGGED not in self._bench.faults
                if plugged:
                    client.sendall(reply)
                    return
        self._hang_up()

    def _hang_up(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    def stop(self) -> None:
        self._stopping = True
        with contextlib.suppress(OSError):
            socket.create_connection(("127.0.0.1", self.port), timeout=1).close()
        self._thread.join(5)


@contextlib.contextmanager
def attach(bench: "Bench", settings: object) -> Iterator[dict[str, Any]]:
    server = _Server(bench)
    try:
        yield {"port": f"socket://127.0.0.1:{server.port}", "reply_timeout": _REPLY_TIMEOUT}
    finally:
        server.stop()
