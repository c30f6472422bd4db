"""A simulated Keysight InfiniiVision X-Series oscilloscope, as its last user left it.

After the programmer's guides of the 1200, 2000, 3000T and 4000 X-Series. How many points it sends when asked
for a number is assumed, as are the steps of its scales and the holes at the start of a record.
"""

import re
from typing import TYPE_CHECKING

import numpy as np

from stimrig.sim.instruments import scpi
from stimrig.sim.instruments.scope import (
    ScopeKeys,
    SimulatedScpiScope,
    SweepSetup,
    between,
    block,
    closest,
    nearest,
    sequence,
    whole,
)

if TYPE_CHECKING:
    from stimrig.sim.hardware import Bench

_RAW_POINTS, _HOLES = 16_000, 3
_RUN, _WAIT_TRIGGER = 1 << 3, 1 << 5
_REFERENCES = {"LEFT": 1, "CENTer": 5, "RIGHt": 9}  # divisions from the left edge
_FORMATS = {"BYTE": 0, "WORD": 1, "ASCii": 4}
_TYPES = {"NORMal": 0, "PEAK": 1, "AVERage": 2, "HRESolution": 3}


def _keys(model: str) -> ScopeKeys:
    digits = re.findall(r"\d", model)
    channels = [f"CHANnel{number + 1}" for number in range(int(digits[-1]))]
    impedances = ("ONEMeg",) if digits[0] in "12" else ("ONEMeg", "FIFTy")
    keys: ScopeKeys = {
        "TIMebase:MODE": (scpi.choice("MAIN", "WINDow", "XY", "ROLL"), "WINDow"),
        "TIMebase:REFerence": (scpi.choice(*_REFERENCES), "RIGHt"),
        "TIMebase:SCALe": (nearest(sequence(5e-9, 50, 1, 2, 5)), 2e-6),
        "TIMebase:POSition": (between(-50, 500), 1e-4),
        "ACQuire:MODE": (scpi.choice("RTIMe", "SEGMented"), "SEGMented"),
        "ACQuire:TYPE": (scpi.choice(*_TYPES), "PEAK"),
        "TRIGger:MODE": (scpi.choice("EDGE", "GLITch", "PATTern", "TV"), "GLITch"),
        "TRIGger:SWEep": (scpi.choice("AUTO", "NORMal"), "AUTO"),
        "TRIGger:HFReject": (scpi.switch, 1),
        "TRIGger[:EDGE]:SOURce": (scpi.choice(*channels, "EXTernal", "LINE"), "LINE"),
        "TRIGger[:EDGE]:SLOPe": (scpi.choice("POSitive", "NEGative", "EITHer", "ALTernate"), "NEGative"),
        "TRIGger[:EDGE]:COUPling": (scpi.choice("AC", "DC", "LFReject"), "AC"),
        "TRIGger[:EDGE]:REJect": (scpi.choice("OFF", "LFReject", "HFReject"), "LFReject"),
        "TRIGger[:EDGE]:LEVel": (between(-1e5, 1e5), 50.0),
        "WAVeform:SOURce": (scpi.choice(*channels), channels[-1]),
        "WAVeform:FORMat": (scpi.choice(*_FORMATS), "WORD"),
        "WAVeform:BYTeorder": (scpi.choice("LSBFirst", "MSBFirst"), "LSBFirst"),
        "WAVeform:UNSigned": (scpi.switch, 0),
        "WAVeform:POINts:MODE": (scpi.choice("NORMal", "MAXimum", "RAW"), "NORMal"),
        "WAVeform:POINts": (whole(100, 8_000_000), 250),
    }
    for name in channels:
        keys |= {
            f"{name}:DISPlay": (scpi.switch, int(name == channels[-1])),
            f"{name}:UNITs": (scpi.choice("VOLT", "AMPere"), "AMPere"),
            f"{name}:PROBe": (between(0.1, 10_000), 100.0),
            f"{name}:IMPedance": (scpi.choice(*impedances), impedances[-1]),
            f"{name}:COUPling": (scpi.choice("AC", "DC"), "AC"),
            f"{name}:INVert": (scpi.switch, 1),
            f"{name}:VERNier": (scpi.switch, 0),
            f"{name}:SCALe": (between(1e-9, 1e9), 5.0),
            f"{name}:OFFSet": (between(-1e5, 1e5), -7.0),
        }
    return keys


class SimulatedInfiniiVision(SimulatedScpiScope):
    others = (
        *("*IDN", "*OPC", "RUN", "STOP", "SINGle", "AER", "OPERegister:CONDition"),
        *("WAVeform:PREamble", "WAVeform:DATA"),
    )
    error_format = '{:+d},"{}"'

    def __init__(self, bench: "Bench", wired: str, gain: float, model: str) -> None:
        super().__init__(bench, wired.replace("CH", "CHANnel"), gain, _keys(model))
        self.identity = f"KEYSIGHT TECHNOLOGIES,{model},MY00000001,07.20.2017102614"
        self._single = False
        #: The arm event register: set as the trigger is armed, and cleared only by being read.
        self._armed, self._arming = True, False
        self.run()

    def setup(self) -> SweepSetup:
        values, wired = self.values, self.wired
        seconds = values["TIMebase:SCALe"]
        interval = 10 * seconds / _RAW_POINTS
        before = _REFERENCES[values["TIMebase:REFerence"]] * seconds - values["TIMebase:POSition"]
        gain = -values[f"{wired}:PROBe"] if values[f"{wired}:INVert"] else values[f"{wired}:PROBe"]
        one_edge = {
            "TIMebase:MODE": "MAIN",
            "ACQuire:MODE": "RTIMe",
            "TRIGger:MODE": "EDGE",
            "TRIGger:HFReject": 0,
            "TRIGger[:EDGE]:SOURce": wired,
            "TRIGger[:EDGE]:COUPling": "DC",
            "TRIGger[:EDGE]:REJect": "OFF",
        }
        return SweepSetup(
            points=_RAW_POINTS,
            interval=interval,
            before=round(before / interval),
            scale=values[f"{wired}:SCALe"],
            offset=values[f"{wired}:OFFSet"],
            gain=gain if values[f"{wired}:IMPedance"] == "ONEMeg" else gain / 2,  # 50 Ω loads the sensor
            blocks_dc=values[f"{wired}:COUPling"] == "AC",
            level=values["TRIGger[:EDGE]:LEVel"],
            rising=values["TRIGger[:EDGE]:SLOPe"] == "POSitive",
            triggers=self.are(one_edge),
            automatic=values["TRIGger:SWEep"] == "AUTO",
            single=self._single,
        )

    def acquire(self) -> None:
        if self._arming and self.ready:
            self._armed, self._arming = True, False
        super().acquire()

    def command(self, header: str, argument: str) -> None:
        if header in ("RUN", "SINGle"):
            self._single, self._arming, self.shot = header == "SINGle", True, None
            self.run()
        elif header == "STOP":
            self.stop()
        elif header not in self.keys:
            raise scpi.Unknown
        elif header.startswith("CHANnel") and header.endswith("SCALe"):
            self.values[header] = self._scale(header.partition(":")[0], self.keys[header][0](argument))
        else:
            self.values[header] = self.keys[header][0](argument)

    def _scale(self, channel: str, wanted: float) -> float:
        probe = self.values[f"{channel}:PROBe"]
        if not 1e-3 <= round(wanted / probe, 9) <= 5:
            raise scpi.OutOfRange
        if self.values[f"{channel}:VERNier"]:
            return float(f"{wanted:.3g}")
        return float(probe * closest(sequence(1e-3, 5, 1, 2, 5), wanted / probe))

    def query(self, header: str) -> bytes | None:
        if header == "*IDN":
            return self.identity.encode()
        if header == "*OPC":
            return b"1"
        if header == "AER":
            armed, self._armed = self._armed, False
            return b"+1" if armed else b"+0"
        if header == "OPERegister:CONDition":
            return f"{(_RUN if self.running else 0) | (_WAIT_TRIGGER if self._armed else 0):+d}".encode()
        if header in ("WAVeform:PREamble", "WAVeform:DATA"):
            return self._waveform(header)
        if header not in self.keys:
            raise scpi.Unknown
        value = self.values[header]
        if isinstance(value, float):
            return f"{value:+.5E}".encode()
        return scpi.short(str(value)).encode()

    def _waveform(self, header: str) -> bytes | None:
        values, shot = self.values, self.shot
        if shot is None or values["WAVeform:SOURce"] != self.wired or not values[f"{self.wired}:DISPlay"]:
            self.complain(109, "No Data For Operation")
            return None
        raw = values["WAVeform:POINts:MODE"] != "NORMal" and not self.running
        step = -(-_RAW_POINTS // (values["WAVeform:POINts"] if raw else min(values["WAVeform:POINts"], 1000)))
        setup, divisions = shot.setup, shot.divisions[::step]
        width = 256 if values["WAVeform:FORMat"] == "WORD" else 1
        middle, centre = 128 * width, setup.offset - setup.position * setup.scale
        if header == "WAVeform:PREamble":
            kinds = f"{_FORMATS[values['WAVeform:FORMat']]:+d},{_TYPES[values['ACQuire:TYPE']]:+d}"
            times = f"{step * setup.interval:+.8E},{-setup.before * setup.interval:+.8E},+0"
            reference = middle if values["WAVeform:UNSigned"] else 0
            volts = f"{setup.scale / 32 / width:+.8E},{centre:+.8E},{reference:+d}"
            return f"{kinds},{len(divisions):+d},+1,{times},{volts}".encode()
        self.transferring()
        if values["WAVeform:FORMat"] == "ASCii":
            return block(",".join(f"{each: .6e}" for each in centre + divisions * setup.scale).encode(), 8)
        # 256 codes span the screen's eight divisions. 1 and 255 stand for clipped, and 0 for a hole.
        codes = np.clip(np.round(divisions * 32) + 128, 1, 255).astype(int) * width
        codes[:_HOLES] = 0
        kind = "u" if values["WAVeform:UNSigned"] else "i"
        order = "<" if values["WAVeform:BYTeorder"] == "LSBFirst" else ">"
        codes -= 0 if kind == "u" else middle
        return block(codes.astype(f"{order}{kind}{2 if width > 1 else 1}").tobytes(), 8)
