"""The process that does the window's slow work. It has no Qt in it, and ends when the window does."""

import os
import signal
import subprocess
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from stimrig import log
from stimrig.errors import StimrigError
from stimrig.launch.pipes import Sender, receive

#: `done` with the result, or `failed` with a message.
Outcome = tuple[str, Any]


def attempt(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Outcome:
    try:
        return "done", function(*arguments)
    except (StimrigError, OSError) as error:
        log.explained(error)
        return "failed", str(error)
    except Exception as error:
        log.logger.exception("A job failed")
        traceback.print_exc()
        return "failed", f"An error in stimrig itself: {type(error).__name__}: {error}. {log.where()}"


class Worker:
    """Starts its process at the first call, and again if it has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._sender: Sender | None = None

    def call(
        self,
        function: Callable[..., Any],
        arguments: tuple[Any, ...],
        progress: Callable[[str, float], object],
    ) -> Outcome:
        """Blocks until the function has run there."""
        process, sender = self._process, self._sender
        if process is None or sender is None or process.poll() is not None:
            paths = os.pathsep.join(path for path in sys.path if path)
            process = self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": paths},
                creationflags=getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0),
            )
            assert process.stdin is not None
            sender = self._sender = Sender(process.stdin)
        assert process.stdout is not None
        sent = attempt(sender.send, ((function, arguments),))
        if sent[0] == "failed":
            return sent
        with suppress(ValueError):  # The pipe was closed meanwhile.
            for kind, value in receive(process.stdout):
                if kind != "progress":
                    return kind, value
                progress(*value)
        self.close()
        log.logger.error("The worker ended without a result (exit code %s)", process.returncode)
        return "failed", "The calculation ended without a result; it may have run out of memory."

    def close(self) -> None:
        process, sender, self._process = self._process, self._sender, None
        if process and sender and process.stdout:
            process.kill()
            process.wait()
            sender.close(wait=1.0)
            process.stdout.close()


def _serve() -> None:
    from stimrig.model.tissue.progress import reporting_to

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        os.nice(10)  # The engine and the window come first.
    answers = Sender(os.fdopen(os.dup(1), "wb"))
    os.dup2(2, 1)

    @contextmanager
    def shown(label: str) -> Iterator[Callable[[float], None]]:
        yield lambda done: answers.send(("progress", (label, done)))

    with reporting_to(shown):
        for function, arguments in receive(sys.stdin.buffer):
            sent = attempt(answers.send, (attempt(function, arguments),))
            if sent[0] == "failed":
                answers.send(sent)
            log.flush()  # The window ends this process by killing it.


if __name__ == "__main__":
    log.start("worker")
    _serve()
