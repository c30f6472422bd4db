"""A simulated Rigol DS1000Z or DHO800, as its last user left it.

After the programming guides of both. From users' reports (the ds1054z library, scopehal): the depth is taken
only while it runs, and the preamble's count of points can be the screen's. The status's lag is assumed.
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

STATUS_LAG = 0.1  # seconds for which the status is still the one from before a command
_MOST_POINTS = {"BYTE": 250_000, "WORD": 125_000}  # in one reply
_MODES = ("NORMal", "MAXimum", "RAW")
# In the memory the codes are not the screen's 25 a division about 127: the guide's example has these.
_RAW_LEVELS, _RAW_MIDDLE = 24.2, 122


def _probe(text: str) -> float:
    if (ratio := scpi.number(text, 0.01, 1000)) not in sequence(0.01, 1000, 1, 2, 5):
        raise scpi.OutOfRange
    return ratio


def _keys(channels: list[str], is_dho: bool) -> ScopeKeys:
    keys: ScopeKeys = {
        "TIMebase:MODE": (scpi.choice("MAIN", "XY", "ROLL"), "XY"),
        "TIMebase:DELay:ENABle": (scpi.switch, 1),
        "TIMebase[:MAIN]:SCALe": (nearest(sequence(5e-9, 50, 1, 2, 5)), 1e-3),
        "TIMebase[:MAIN]:OFFSet": (between(-1, 1), -2e-4),
        "ACQuire:TYPE": (scpi.choice("NORMal", "AVERages", "PEAK"), "AVERages"),
        "ACQuire:MDEPth": (whole(1, 5 * 10**7), 1000 if is_dho else 3000),
        "TRIGger:MODE": (scpi.choice("EDGE", "PULSe", "SLOPe", "VIDeo", "PATTern"), "PULSe"),
        "TRIGger:SWEep": (scpi.choice("AUTO", "NORMal", "SINGle"), "SINGle"),
        "TRIGger:COUPling": (scpi.choice("AC", "DC", "LFReject", "HFReject"), "LFReject"),
        "TRIGger:EDGE:SOURce": (scpi.choice(*channels), channels[-1]),
        "TRIGger:EDGE:SLOPe": (scpi.choice("POSitive", "NEGative", "RFALl"), "NEGative"),
        "TRIGger:EDGE:LEVel": (between(-1e5, 1e5), 50.0),
        "WAVeform:SOURce": (scpi.choice(*channels), channels[-1]),
        "WAVeform:MODE": (scpi.choice(*_MODES), "NORMal"),
        "WAVeform:FORMat": (scpi.choice(*_MOST_POINTS), "WORD"),
        "WAVeform:STARt": (whole(1, 5 * 10**7), 101),
        "WAVeform:STOP": (whole(1, 5 * 10**7), 600),
    }
    for name in channels:
        keys |= {
            f"{name}:DISPlay": (scpi.switch, int(name != channels[0])),
            f"{name}:PROBe": (_probe, 100.0),
            f"{name}:COUPling": (scpi.choice("AC", "DC", "GND"), "AC"),
            f"{name}:INVert": (scpi.switch, 1),
            f"{name}:VERNier": (scpi.switch, 0),
            f"{name}:SCALe": (between(1e-9, 1e9), 5.0),
            f"{name}:OFFSet": (between(-1e5, 1e5), 7.0),
        }
    if is_dho:
        keys["TIMebase:HREFerence:MODE"] = (scpi.choice("CENTer", "LB", "RB", "TRIG", "USER"), "RB")
        keys |= {f"{name}:POSition": (between(-100, 100), 0.5) for name in channels}
    return keys


class SimulatedRigol(SimulatedScpiScope):
    others = ("*IDN", "*OPC", "RUN", "STOP", "SINGle", "TRIGger:STATus", "WAVeform:PREamble", "WAVeform:DATA")
    error_format = '{},"{}"'

    def __init__(self, bench: "Bench", wired: str, gain: float, model: str) -> None:
        self._channels = [f"CHANnel{number + 1}" for number in range(int(re.findall(r"\d", model)[-1]))]
        self._is_dho = not re.match("(DS|MSO)1", model)
        super().__init__(bench, wired.replace("CH", "CHANnel"), gain, _keys(self._channels, self._is_dho))
        self.identity = f"RIGOL TECHNOLOGIES,{model},DS1ZA000000001,00.04.04.SP4"
        self._width = 10 if self._is_dho else 12
        self._stale = ("STOP", -1.0)  # a status, and until when it is still given

    def setup(self) -> SweepSetup:
        values, wired, points = self.values, self.wired, self.values["ACQuire:MDEPth"]
        interval = self._width * values["TIMebase[:MAIN]:SCALe"] / points
        gain = -values[f"{wired}:PROBe"] if values[f"{wired}:INVert"] else values[f"{wired}:PROBe"]
        one_edge = {
            "TIMebase:MODE": "MAIN",
            "TIMebase:DELay:ENABle": 0,
            "ACQuire:TYPE": "NORMal",
            "TRIGger:MODE": "EDGE",
            "TRIGger:COUPling": "DC",
            "TRIGger:EDGE:SOURce": wired,
        }
        return SweepSetup(
            points=points,
            interval=interval,
            before=round(points / 2 - values["TIMebase[:MAIN]:OFFSet"] / interval),
            scale=values[f"{wired}:SCALe"],
            offset=values.get(f"{wired}:POSition", 0.0) - values[f"{wired}:OFFSet"],  # it lifts the trace
            gain=0.0 if values[f"{wired}:COUPling"] == "GND" else gain,
            blocks_dc=values[f"{wired}:COUPling"] == "AC",
            level=values["TRIGger:EDGE:LEVel"],
            rising=values["TRIGger:EDGE:SLOPe"] == "POSitive",
            triggers=self.are(one_edge),
            automatic=values["TRIGger:SWEep"] == "AUTO",
            single=values["TRIGger:SWEep"] == "SINGle",
        )

    def _status(self) -> str:
        if self.bench.now() < self._stale[1]:
            return self._stale[0]
        if not self.running:
            return "STOP"
        if self.values["TRIGger:SWEep"] == "AUTO":
            return "AUTO"
        return "WAIT" if self.ready else "RUN"

    def command(self, header: str, argument: str) -> None:
        if header in ("RUN", "SINGle", "STOP"):
            self._stale = (self._status(), self.bench.now() + STATUS_LAG)
            if header == "SINGle":
                self.values["TRIGger:SWEep"] = "SINGle"
            (self.stop if header == "STOP" else self.run)()
        elif header not in self.keys:
            raise scpi.Unknown
        else:
            self.values[header] = self._taken(header, self.keys[header][0](argument))

    def _taken(self, header: str, wanted: float) -> float:
        values, (channel, _, key) = self.values, header.partition(":")
        if header == "ACQuire:MDEPth":
            if not self.running or values["TRIGger:SWEep"] == "SINGle":
                return int(values[header])  # with no complaint
            if wanted not in self._depths():
                raise scpi.OutOfRange
        elif header == "TRIGger:EDGE:LEVel":
            source = values["TRIGger:EDGE:SOURce"]
            if abs(wanted + values[f"{source}:OFFSet"]) > 4.5 * values[f"{source}:SCALe"]:
                raise scpi.OutOfRange
        elif channel in self._channels and key == "SCALe":
            probe = values[f"{channel}:PROBe"]
            coarse = closest(sequence(1e-3, 10, 1, 2, 5), wanted / probe) * probe
            if not 1e-3 <= round(wanted / probe, 9) <= 10:
                raise scpi.OutOfRange
            return float(
                round(50 * wanted / coarse) * coarse / 50 if values[f"{channel}:VERNier"] else coarse
            )
        elif channel in self._channels and key == "OFFSet":
            step = values[f"{channel}:SCALe"] / 50
            return float(round(wanted / step) * step)
        return wanted

    def _depths(self) -> list[int]:
        if self._is_dho:
            return [1000, 10_000, 100_000, 1_000_000]
        shared = {0: 1, 1: 1, 2: 2}.get(sum(self.values[f"{name}:DISPlay"] for name in self._channels), 4)
        return [depth // shared for depth in (12_000, 120_000, 1_200_000)]

    def query(self, header: str) -> bytes | None:
        if header == "*IDN":
            return self.identity.encode()
        if header == "*OPC":
            return b"1"
        if header == "TRIGger:STATus":
            return self._status().encode()
        if header in ("WAVeform:PREamble", "WAVeform:DATA"):
            return self._waveform(header)
        if header not in self.keys:
            raise scpi.Unknown
        value = self.values[header]
        if isinstance(value, float) or (self._is_dho and header == "ACQuire:MDEPth"):
            return f"{value:.6E}".encode()
        return scpi.short(str(value)).encode()

    def _waveform(self, header: str) -> bytes:
        values, shot, mode = self.values, self.shot, self.values["WAVeform:MODE"]
        raw, screen = mode == "RAW" or (mode == "MAXimum" and not self.running), 100 * self._width
        shown = values["WAVeform:SOURce"] == self.wired and values[f"{self.wired}:DISPlay"]
        if shot is None or not shown or (raw and self.running):
            return b"0,0,0,1,0,0,0,0,0,0" if header == "WAVeform:PREamble" else block(b"", 9)
        setup, form = shot.setup, values["WAVeform:FORMat"]
        step = 1 if raw else max(1, setup.points // screen)
        levels, middle = (_RAW_LEVELS, _RAW_MIDDLE) if raw else (25, 127)
        lift = (setup.position - setup.offset / setup.scale) * levels  # in codes, of which it tells the whole
        if header == "WAVeform:PREamble":
            times = f"{step * setup.interval:.6e},{-setup.before * setup.interval:.6e},0"
            kinds = f"{list(_MOST_POINTS).index(form)},{_MODES.index(mode)},{screen},1"
            return f"{kinds},{times},{setup.scale / levels:.6e},{round(lift)},{middle}".encode()
        part = shot.divisions[::step][values["WAVeform:STARt"] - 1 : values["WAVeform:STOP"]]
        if len(part) > _MOST_POINTS[form]:
            self.complain(-222, "Data out of range")
            return block(b"", 9)
        self.transferring()
        codes = np.clip(np.round(part * levels - lift + round(lift)) + middle, 0, 255)
        return block(codes.astype("u1" if form == "BYTE" else "<u2").tobytes(), 9)
