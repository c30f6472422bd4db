"""The person at the terminal, as a real rig's operator."""

import queue
import sys
import threading
from contextlib import suppress

from stimrig.errors import Refusal
from stimrig.protocol.steps import Ask, Reply
from stimrig.record import subject


def _forget_typing() -> None:
    """Empty the terminal's own buffer, where a word that was typed twice waits for the next question."""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with suppress(termios.error, OSError):
            termios.tcflush(sys.stdin, termios.TCIFLUSH)


class TerminalOperator:
    """An answer must be typed after its question, and as a word, so a stray Enter agrees to nothing."""

    def __init__(self) -> None:
        if not (sys.stdin and sys.stdin.isatty()):
            raise Refusal("a real rig needs a person to arm it: run stimrig in a terminal, or use the window")
        self.asking = False
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._question = 0
        self._reader: threading.Thread | None = None

    def withdraw(self) -> None:
        """The question on show no longer stands."""
        self._question += 1
        self.asking = False

    def __call__(self, ask: Ask) -> Reply | None:
        self.withdraw()
        question, self.asking = self._question, True
        _forget_typing()
        while not self._lines.empty():
            self._lines.get()
        print(f"\a\n{ask.text}", file=sys.stderr)
        values = {}
        for label, default in ask.fields.items():
            if (text := self._field(ask.topic, label, default, question)) is None:
                return None
            values[label] = text
        while (text := self._read(f"Type {' or '.join(map(repr, ask.choices))}: ", question)) is not None:
            fitting = [choice for choice in ask.choices if text and choice.lower().startswith(text.lower())]
            if len(fitting) == 1 and len(text) >= min(3, len(fitting[0])):
                self.asking = False
                return Reply(fitting[0], values)
        return None

    def _field(self, topic: str, label: str, default: str, question: int) -> str | None:
        """One of the animal's details is asked for until NWB has a form for it, or it is not known."""
        while (text := self._read(f"  {label} [{default}]: ", question)) is not None:
            problems = subject.problems({label: text or default}) if topic == subject.TOPIC else {}
            if not problems:
                return text or default
            print(f"  {problems[label]}", file=sys.stderr)
        return None

    def _read_line(self) -> None:
        try:
            # On Windows, Ctrl-C ends one read as if the terminal had closed.
            line = sys.stdin.readline() or sys.stdin.readline()
        except OSError:
            line = ""
        except UnicodeError:
            line = "\n"
        self._lines.put(line or None)

    def _read(self, label: str, question: int) -> str | None:
        """None if the question was withdrawn. Raises `EOFError` if the terminal has closed."""
        print(label, end="", file=sys.stderr, flush=True)
        while question == self._question:
            if not (self._reader and self._reader.is_alive()) and self._lines.empty():
                self._reader = threading.Thread(target=self._read_line, daemon=True)
                self._reader.start()
            with suppress(queue.Empty):
                if (line := self._lines.get(timeout=0.05)) is None:
                    raise EOFError
                return line.strip()
        return None
