"""What every simulated Tektronix oscilloscope does alike: headers, events, the sequence, and the curve."""

from typing import TYPE_CHECKING, Any

import numpy as np

from stimrig.sim.instruments import scpi
from stimrig.sim.instruments.scope import ScopeKeys, ScopeShot, SimulatedScope, block

if TYPE_CHECKING:
    from stimrig.sim.hardware import Bench

ENCODINGS = {"RIBinary": ">i", "RPBinary": ">u", "SRIbinary": "<i", "SRPbinary": "<u", "ASCIi": ">i"}
_EVENTS = {
    113: (32, "Undefined header"),
    222: (16, "Data out of range"),
    401: (128, "Power on"),
    410: (4, "Query INTERRUPTED"),
    2244: (16, "Source waveform is not active"),
}
_OTHERS = ("*IDN", "*CLS", "*ESR", "*OPC", "ALLEv", "BUSY", "ACQuire:STATE", "TRIGger:STATE", "CURVe")


class SimulatedTektronix(SimulatedScope):
    identity: str
    #: The query for the preamble, and any others of this series that are no settings.
    preamble_header: str
    others: tuple[str, ...] = ()
    #: The converter's codes in a division. They are left-justified in sixteen bits, of which one has 6400.
    levels: int

    def __init__(self, bench: "Bench", wired: str, gain: float, keys: ScopeKeys) -> None:
        super().__init__(bench, wired, gain, keys)
        self._pending, self._released = [401], list[int]()

    def scale_limits(self, channel: str) -> tuple[float, float]:
        """The least and most volts a division, with the probe that it assumes."""
        raise NotImplementedError

    def arranged(self, fields: dict[str, Any], shot: ScopeShot) -> dict[str, Any]:
        """The preamble as this series sends it, from a TDS3000's."""
        return fields

    def thinning(self) -> int:
        """Every how-manieth point is sent."""
        return 1

    def interrupted(self) -> None:
        self._event(410)

    def answer(self, message: bytes) -> bytes | None:
        self.acquire()
        replies = []
        try:
            for word, query, argument in scpi.commands(message):
                header = scpi.lookup(word, (*self.keys, *_OTHERS, self.preamble_header, *self.others))
                if not query:
                    self.command(header, argument)
                elif header == self.preamble_header:
                    replies.append(self._preamble().encode())
                elif (reply := self.query(header)) is not None:
                    headed = self.values["HEADer"] and not header.startswith("*")
                    replies.append(f":{self._spelled(header)} ".encode() + reply if headed else reply)
        except (scpi.Unknown, scpi.OutOfRange) as error:
            self._event(113 if isinstance(error, scpi.Unknown) else 222)
        return b";".join(replies) if replies else None

    def _event(self, code: int) -> None:
        self._pending = [*self._pending, code][:40]

    def _spelled(self, keyword: str) -> str:
        return keyword.upper() if self.values["VERBose"] else scpi.short(keyword)

    def command(self, header: str, argument: str) -> None:
        if header in self.keys:
            value = self.keys[header][0](argument)
            if header.startswith("CH") and header.endswith("SCAle"):  # out of range, it takes the nearest
                lowest, highest = self.scale_limits(header[:3])
                value = min(max(value, lowest), highest)
            self.values[header] = value
        elif header == "ACQuire:STATE":
            if scpi.lookup(argument, ("RUN", "ON", "1", "STOP", "OFF", "0")) in ("RUN", "ON", "1"):
                self.run()
            else:
                self.stop()
        elif header == "*CLS":
            self._pending, self._released = [], []
        else:
            raise scpi.Unknown

    def query(self, header: str) -> bytes | None:
        busy = self.running and self.values["ACQuire:STOPAfter"] == "SEQuence"
        if header == "CURVe":
            return self._curve()
        if header == "*IDN":
            return self.identity.encode()
        if header == "*OPC":
            return None if busy else b"1"
        value: Any
        if header == "*ESR":
            self._released, self._pending = self._pending, []
            value = sum({_EVENTS[code][0] for code in self._released})
        elif header == "ALLEv":
            events, self._released = [f'{code},"{_EVENTS[code][1]}"' for code in self._released], []
            return (",".join(events) or '0,"No events to report - queue empty"').encode()
        elif header == "TRIGger:STATE":
            value = "SAVe" if not self.running else "REAdy" if self.ready else "ARMed"
            value = "AUTO" if self.running and self.values["TRIGger:A:MODe"] == "AUTO" else value
        elif header in ("BUSY", "ACQuire:STATE"):
            value = int(busy if header == "BUSY" else self.running)
        elif header in self.keys:
            value = self.values[header]
        else:
            raise scpi.Unknown
        text = self._spelled(value) if isinstance(value, str) else f"{value:.6E}"
        return (str(value) if isinstance(value, int) else text).encode()

    def _format(self) -> tuple[str, str, int]:
        """The byte order and the signedness, as numpy spells them, and the bytes of a point."""
        order, kind = ENCODINGS[self.values["DATa:ENCdg"]][0], ENCODINGS[self.values["DATa:ENCdg"]][1]
        return order, kind, self.values["DATa:WIDth"]

    def _source_shot(self) -> ScopeShot | None:
        """Whatever was last acquired, however the settings have changed since; all zeros if nothing was."""
        source = self.values["DATa:SOUrce"]
        if not self.values[f"SELect:{source}"]:
            self._event(2244)
            return None
        if self.shot is None or source != self.wired:
            return ScopeShot(np.zeros(self.setup().points), self.setup())
        return self.shot

    def _part(self, shot: ScopeShot) -> np.ndarray:
        return shot.divisions[:: self.thinning()][self.values["DATa:STARt"] - 1 : self.values["DATa:STOP"]]

    def _curve(self) -> bytes | None:
        if (shot := self._source_shot()) is None:
            return None
        (order, kind, width), step = self._format(), 6400 // self.levels
        codes = np.clip(np.round(self._part(shot) * self.levels) * step, -(2**15), 2**15 - step).astype(int)
        codes = codes // 256 ** (2 - width) + (256**width // 2 if kind == "u" else 0)
        self.transferring()
        if self.values["DATa:ENCdg"] == "ASCIi":
            return ",".join(map(str, codes)).encode()
        return block(codes.astype(f"{order}{kind}{width}").tobytes())

    def _preamble(self) -> str:
        order, kind, width = self._format()
        fields: dict[str, Any] = {
            "BYT_Nr": width,
            "BIT_Nr": 8 * width,
            "ENCdg": "ASC" if self.values["DATa:ENCdg"] == "ASCIi" else "BIN",
            "BN_Fmt": "RI" if kind == "i" else "RP",
            "BYT_Or": "MSB" if order == ">" else "LSB",
        }
        if shot := self._source_shot():
            setup, per_division = shot.setup, 25 * 256 ** (width - 1)
            source, first = self.values["DATa:SOUrce"], (self.values["DATa:STARt"] - 1) * self.thinning()
            fields |= {
                "NR_Pt": len(self._part(shot)),
                "WFId": f'"{source.title()}, DC coupling, {setup.scale:.1E} V/div, {setup.points} points"',
                "PT_Fmt": "Y",
                "XINcr": setup.interval * self.thinning(),
                "PT_Off": 0,
                "XZEro": (first - setup.before) * setup.interval,
                "XUNit": '"s"',
                "YMUlt": setup.scale / per_division,
                "YZEro": setup.offset,
                "YOFf": setup.position * per_division + (256**width // 2 if kind == "u" else 0),
                "YUNit": '"V"',
            }
            fields = self.arranged(fields, shot)
        texts = {
            key: f"{value:.6E}" if isinstance(value, float) else str(value) for key, value in fields.items()
        }
        if not self.values["HEADer"]:
            return ";".join(texts.values())
        keyed = ";".join(f"{self._spelled(key)} {text}" for key, text in texts.items())
        return f":{self._spelled(self.preamble_header)}:{keyed}"
