"""What the simulated VISA instruments share: matching a header to a command, as SCPI's rules have it."""

import re
from collections.abc import Callable, Iterable
from functools import cache

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?")


class Unknown(Exception):
    """The instrument has no such command, or cannot parse its argument."""


class OutOfRange(Exception):
    """The command exists, but not with this value or in this state."""


class Device:
    """The far end of a connection. Tests may set `late` and `cut` to spoil the next replies."""

    #: Whether a new message discards a reply that has not been read.
    discards_unread = False
    #: Whether a read that gets nothing should take its whole time-out.
    real_time = False

    def __init__(self) -> None:
        #: Every message received.
        self.heard: list[bytes] = []
        #: So many replies are held back until the next message has come. `*IDN?` is never late.
        self.late = 0
        #: The connection drops in the middle of the next reply.
        self.cut = False

    def answer(self, message: bytes) -> bytes | None:
        """Carry out one message, less its terminator, and return its reply, if it has one."""
        raise NotImplementedError

    def interrupted(self) -> None:
        """A reply was discarded unread."""


def short(keyword: str) -> str:
    """The short form of a keyword spelled like `HORizontal`."""
    return re.sub("[a-z]", "", keyword)


@cache
def _pattern(spelling: str) -> re.Pattern[str]:
    def forms(match: re.Match[str]) -> str:
        return f"(?:{match[0].upper()}|{short(match[0])})"

    text = re.sub("[A-Za-z]+", forms, spelling).replace("*", r"\*").replace("[", "(?:").replace("]", ")?")
    return re.compile(f":?{text}", re.IGNORECASE)


def lookup(word: str, spellings: Iterable[str]) -> str:
    """Which of `spellings` a header or keyword is: in its short or long form, less any part in brackets."""
    for spelling in spellings:
        if _pattern(spelling).fullmatch(word):
            return spelling
    raise Unknown


def number(text: str, low: float, high: float) -> float:
    if not _NUMBER.fullmatch(text):
        raise Unknown
    if not low <= float(text) <= high:
        raise OutOfRange
    return float(text)


def switch(text: str) -> int:
    return int(lookup(text, ("0", "1", "OFF", "ON")) in ("1", "ON"))


def choice(*spellings: str) -> Callable[[str], str]:
    """A reader of one keyword among `spellings`."""
    return lambda text: lookup(text, spellings)


def commands(message: bytes) -> list[tuple[str, bool, str]]:
    """Each command's header, whether it is a query, and its argument.

    After a semicolon, a header without a leading colon continues the path of the one before.
    """
    found, path = [], ""
    for command in message.decode("latin-1").split(";"):
        header, _, argument = command.strip().partition(" ")
        if not header.startswith("*"):
            header = header[1:] if header.startswith(":") else path + header
            path = header[: header.rfind(":") + 1]
        found.append((header.removesuffix("?"), header.endswith("?"), argument.strip()))
    return found
