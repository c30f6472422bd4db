"""The gate board's real binary in simavr, in lockstep with a virtual clock."""

import ctypes
import re
import shutil
import subprocess
from pathlib import Path

from stimrig.sim.clock import FastClock

FIRMWARE = Path(__file__).parents[2] / "firmware"
HERTZ = 16_000_000
BYTE_TIME = 11 / 115_200  # simavr counts a bit more than the ten of a real line
PINS = {"gate": 0x02, "sync": 0x10, "lamp": 0x20, "charge": 0x40, "dump_open": 0x80}
CONTACTS = {"interlock": 0x04, "stop": 0x08}
ROOM = 1 << 16


def missing():
    """What is needed and not installed, in words; empty if nothing."""
    absent = [tool for tool in ("make", "avr-gcc", "cc") if shutil.which(tool) is None]
    header = b"#include <simavr/sim_avr.h>\n"
    if not absent and subprocess.run(["cc", "-E", "-"], input=header, capture_output=True).returncode:
        absent.append("libsimavr-dev")
    return ", ".join(absent)


def build_firmware(folder, source=FIRMWARE):
    subprocess.run(["make", "-s", "-C", source, f"BUILD={folder}"], check=True)
    return Path(folder) / "gate_board.elf"


def build_simulator(folder):
    library = Path(folder) / "chip.so"
    source = Path(__file__).parent / "chip.c"
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-o", library, source, "-lsimavr"], check=True)
    simulator = ctypes.CDLL(str(library))
    simulator.chip_new.restype = ctypes.c_void_p
    simulator.chip_memory.restype = ctypes.c_void_p
    simulator.chip_run.restype = ctypes.c_uint64
    return simulator


class Lockstep(FastClock):
    def spend(self, until):
        """Time taken by a conversation, during which no repeating action can run."""
        self._now = max(self._now, until)


class Chip:
    """The chip is run up to the clock's time before it is touched or looked at."""

    def __init__(self, simulator, elf):
        self._simulator = simulator
        self._chip = ctypes.c_void_p(simulator.chip_new(str(elf).encode()))
        self._bytes = ctypes.create_string_buffer(ROOM)
        self._edge_buffer = (ctypes.c_uint64 * (2 * ROOM))()
        self._edges = []
        self._elf = elf
        self._closed = sum(CONTACTS.values())
        self.clock = Lockstep()
        self.clock.sleep(0.005)

    def _call(self, name, *values):
        return getattr(self._simulator, f"chip_{name}")(self._chip, *values)

    def _run(self, until=None, for_reply=False):
        time = self.clock.now() if until is None else until
        cycle = self._call("run", ctypes.c_uint64(round(time * HERTZ)), for_reply)
        assert cycle, "the firmware crashed"
        self.clock.spend(cycle / HERTZ)
        edges = self._edge_buffer[: 2 * self._call("take_edges", self._edge_buffer)]
        self._edges += zip(edges[::2], edges[1::2], strict=True)

    def close(self):
        self._call("free")

    def send(self, data):
        """Start to send, and return at once."""
        self._run()
        self._call("send", data, len(data))

    def exchange(self, data):
        """Send, and return what comes back, up to the first line's end after the last byte has gone."""
        self.send(data)
        while self._call("send", b"", 0):
            self._run(self.clock.now() + self._call("send", b"", 0) * 10 / 115_200)
        if data:
            self._run(self.clock.now() + 0.005 + min(len(data), 64) * BYTE_TIME, for_reply=True)
        length = self._call("take_bytes", self._bytes)
        return self._bytes[:length]

    def contact(self, name, closed):
        self._run()
        self._closed = self._closed | CONTACTS[name] if closed else self._closed & ~CONTACTS[name]
        self._call("contacts", self._closed)

    def reset(self):
        self._run()
        self._call("reset")
        self.clock.sleep(0.002)

    def wedge(self):
        self._run()
        self._call("wedge")

    def _clock_variable(self):
        symbols = subprocess.run(["avr-nm", self._elf], capture_output=True, text=True, check=True).stdout
        address = int(re.search(r"(\w+) \w overflowed", symbols)[1], 16) & 0xFFFF
        self._run()
        return ctypes.c_uint32.from_address(self._call("memory") + address)

    @property
    def time(self):
        """The firmware's own count of microseconds."""
        return self._clock_variable().value

    def set_time(self, microseconds):
        self._clock_variable().value = microseconds

    @property
    def starts(self):
        self._run()
        return self._call("resets")

    def highs(self, pin):
        """(start, end) of each time that the pin was high; the end is None while it still is."""
        self._run()
        spans, high = [], False
        for cycle, outputs in self._edges:
            if bool(outputs & PINS[pin]) != high:
                high = not high
                spans.append((cycle / HERTZ, None) if high else (spans.pop()[0], cycle / HERTZ))
        return spans
