"""Simulated current Tektronix oscilloscopes, each as its last user left it.

Commands and keywords are from tm_devices 3.7.0, whose texts are the programmer manuals'. It gives no steps
or limits, so those are assumed: 1-2-4 in time, 25 codes a division, and the rates of `_RATES`.
"""

import re
from typing import TYPE_CHECKING, Any

from stimrig.sim.instruments import scpi
from stimrig.sim.instruments.scope import ScopeKeys, ScopeShot, SweepSetup, between, nearest, sequence, whole
from stimrig.sim.instruments.tektronix import ENCODINGS, SimulatedTektronix

if TYPE_CHECKING:
    from stimrig.sim.hardware import Bench

_RATES = sequence(100, 1.25e9, 1.25, 2.5, 3.125, 6.25)
_PREAMBLE_ORDER = (
    *("BYT_Nr", "BIT_Nr", "ENCdg", "BN_Fmt", "BYT_Or", "WFId", "NR_Pt", "PT_Fmt", "PT_ORder"),
    *("XUNit", "XINcr", "XZEro", "PT_Off", "YUNit", "YMUlt", "YOFf", "YZEro"),
)


def _on_or_off(text: str) -> int:
    return int(scpi.lookup(text, ("ON", "OFF")) == "ON")


def _termination(text: str) -> float:
    if text[:1].isalpha():
        return 1e6 if scpi.lookup(text, ("MEG", "FIFty")) == "MEG" else 50.0
    return nearest([50.0, 1e6])(text)


def _common(channels: list[str]) -> ScopeKeys:
    keys: ScopeKeys = {
        "HEADer": (scpi.switch, 1),
        "VERBose": (scpi.switch, 1),
        "ACQuire:MODe": (scpi.choice("SAMple", "PEAKdetect", "HIRes", "AVErage", "ENVelope"), "AVErage"),
        "ACQuire:STOPAfter": (scpi.choice("RUNSTop", "SEQuence"), "RUNSTop"),
        "HORizontal:SCAle": (nearest(sequence(1e-9, 100, 1, 2, 4)), 4e-6),
        "HORizontal:DELay:MODe": (scpi.switch, 1),
        "HORizontal:POSition": (between(0, 100), 85.0),
        "TRIGger:A:TYPe": (scpi.choice("EDGe", "LOGIc", "PULSe", "BUS", "VIDeo"), "LOGIc"),
        "TRIGger:A:MODe": (scpi.choice("AUTO", "NORMal"), "AUTO"),
        "TRIGger:A:EDGE:SOUrce": (scpi.choice(*channels, "LINE"), channels[-1]),
        "TRIGger:A:EDGE:SLOpe": (scpi.choice("RISe", "FALL"), "FALL"),
        "TRIGger:A:EDGE:COUPling": (scpi.choice("DC", "HFRej", "LFRej", "NOISErej"), "LFRej"),
        "DATa:SOUrce": (scpi.choice(*channels), channels[-1]),
        "DATa:ENCdg": (scpi.choice(*ENCODINGS), "ASCIi"),
        "DATa:WIDth": (nearest([1, 2]), 1),
        "DATa:STARt": (whole(1, 10**8), 250),
        "DATa:STOP": (whole(1, 10**8), 1000),
    }
    for name in channels:
        keys |= {
            f"SELect:{name}": (scpi.switch, int(name == channels[-1])),
            f"{name}:SCAle": (lambda text: float(f"{scpi.number(text, 1e-9, 1e9):.3g}"), 0.1),
            f"{name}:POSition": (between(-5, 5), 3.0),
            f"{name}:OFFSet": (between(-100, 100), -7.0),
            f"{name}:INVert": (_on_or_off, 1),
            f"{name}:COUPling": (scpi.choice("AC", "DC"), "AC"),
            f"TRIGger:A:LEVel:{name}": (between(-1e5, 1e5), 50.0),
        }
    return keys


class _CurrentSeries(SimulatedTektronix):
    preamble_header = "WFMOutpre"
    levels = 25
    volt_scales = (1e-3, 10.0)

    def __init__(self, bench: "Bench", wired: str, gain: float, model: str) -> None:
        self.model, self.identity = model, f"TEKTRONIX,{model},C010101,CF:91.1CT FV:v1.0"
        channels = [f"CH{number + 1}" for number in range(int(re.findall(r"\d", model)[-1]))]
        super().__init__(bench, wired, gain, _common(channels) | self.own_keys(channels))
        self.run()

    def own_keys(self, channels: list[str]) -> ScopeKeys:
        raise NotImplementedError

    def attenuation(self, channel: str) -> float:
        return float(1 / self.values[f"{channel}:PRObe:GAIN"])

    def points(self) -> int:
        return int(self.values["HORizontal:RECOrdlength"])

    def scale_limits(self, channel: str) -> tuple[float, float]:
        lowest, highest = self.volt_scales
        return lowest * self.attenuation(channel), highest * self.attenuation(channel)

    def setup(self) -> SweepSetup:
        values, wired, points = self.values, self.wired, self.points()
        percent = 50 if values["HORizontal:DELay:MODe"] else values["HORizontal:POSition"]
        gain = -self.attenuation(wired) if values[f"{wired}:INVert"] else self.attenuation(wired)
        one_edge = {
            "TRIGger:A:EDGE:SOUrce": wired,
            "TRIGger:A:EDGE:COUPling": "DC",
            "ACQuire:MODe": "SAMple",
            "ACQuire:SEQuence:NUMSEQuence": 1,
            "ACQuire:FASTAcq:STATE": 0,
            "HORizontal:FASTframe:STATE": 0,
        }
        return SweepSetup(
            points=points,
            interval=10 * values["HORizontal:SCAle"] / points,
            before=int(points * percent / 100),
            scale=values[f"{wired}:SCAle"],
            offset=values[f"{wired}:OFFSet"],
            position=values[f"{wired}:POSition"],
            gain=gain if self.are({f"{wired}:TERmination": 1e6}) else gain / 2,  # 50 Ω loads the sensor
            blocks_dc=values[f"{wired}:COUPling"] == "AC",
            level=values[f"TRIGger:A:LEVel:{wired}"],
            rising=values["TRIGger:A:EDGE:SLOpe"] == "RISe",
            triggers=self.are(one_edge) and values["TRIGger:A:TYPe"].upper() == "EDGE",
            automatic=values["TRIGger:A:MODe"] == "AUTO",
            single=values["ACQuire:STOPAfter"] == "SEQuence",
        )

    def arranged(self, fields: dict[str, Any], shot: ScopeShot) -> dict[str, Any]:
        fields = fields | {"PT_ORder": "LINEAR"}
        return {key: fields[key] for key in _PREAMBLE_ORDER}


class SimulatedMdo3(_CurrentSeries):
    """The 3 Series MDO, or an MDO3000, which cannot count the acquisitions of a sequence."""

    def own_keys(self, channels: list[str]) -> ScopeKeys:
        keys: ScopeKeys = {
            "HORizontal:RECOrdlength": (nearest([1000, 10_000, 100_000, 1_000_000]), 1000),
            "ACQuire:FASTAcq:STATE": (scpi.switch, 1),
        }
        if len(self.model) == len("MDO34"):
            keys["ACQuire:SEQuence:NUMSEQuence"] = (whole(1, 10**6), 5)
        for name in channels:
            keys[f"{name}:PRObe:GAIN"] = (between(1e-3, 1e3), 0.01)
            keys[f"{name}:TERmination"] = (_termination, 50.0)
        return keys


class SimulatedDpo2000(_CurrentSeries):
    """It sends the screen's envelope unless it is told otherwise, and has no 50 Ω."""

    others = ("DATa:COMPosition:AVAILable",)
    volt_scales = (2e-3, 5.0)

    def own_keys(self, channels: list[str]) -> ScopeKeys:
        return {
            "ACQuire:MODe": (scpi.choice("SAMple", "AVErage"), "AVErage"),
            "HORizontal:RECOrdlength": (nearest([125_000, 1_250_000]), 125_000),
            "DATa:RESOlution": (scpi.choice("FULL", "REDUced"), "REDUced"),
            "DATa:COMPosition": (self._composition, "COMPOSITE_ENV"),
            **{f"{name}:PRObe:GAIN": (between(1e-3, 1e3), 0.01) for name in channels},
        }

    def _available(self) -> list[str]:
        averaged = self.values["ACQuire:MODe"] == "AVErage"
        return ["SINGULAR_YT"] if averaged else ["COMPOSITE_YT", "COMPOSITE_ENV"]

    def _composition(self, text: str) -> str:
        if text.upper() not in self._available():
            raise scpi.OutOfRange
        return text.upper()

    def query(self, header: str) -> bytes | None:
        return ",".join(self._available()).encode() if header in self.others else super().query(header)

    def thinning(self) -> int:
        return 1 if self.values["DATa:RESOlution"] == "FULL" else self.points() // 6250

    def arranged(self, fields: dict[str, Any], shot: ScopeShot) -> dict[str, Any]:
        composition = self.values["DATa:COMPosition"]
        fields = super().arranged(fields, shot) | {"COMPosition": composition, "RECOrdlength": self.points()}
        return fields | {"PT_Fmt": "ENV" if composition == "COMPOSITE_ENV" else "Y"}


class SimulatedMso(_CurrentSeries):
    """The 2 Series MSO, or the 4 Series, which has twelve bits and senses a 10× probe."""

    def own_keys(self, channels: list[str]) -> ScopeKeys:
        keys: ScopeKeys = {
            "HORizontal:MODe": (scpi.choice("AUTO", "MANual"), "AUTO"),
            "HORizontal:MODe:MANual:CONFIGure": (
                scpi.choice("HORIZontalscale", "RECORDLength"),
                "RECORDLength",
            ),
            "HORizontal:MODe:SAMPLERate": (nearest(_RATES), 1.25e9),
            "HORizontal:RECOrdlength": (whole(1000, 10**7), 50_000),
            "ACQuire:SEQuence:NUMSEQuence": (whole(1, 10**6), 5),
            "TRIGger:A:TYPe": (scpi.choice("EDGE", "WIDth", "TIMEOut", "RUNt", "LOGIc", "BUS"), "WIDth"),
            "DATa:MODe": (scpi.choice("VECtor", "PIXmap"), "VECtor"),
            "DATa:RESample": (whole(1, 10**6), 4),
        }
        for name in channels:
            keys[f"{name}:PROBEFunc:EXTAtten"] = (between(1e-10, 1e10), 20.0)
            keys[f"{name}:TERmination"] = (nearest([1e6]), 1e6)
        if self.model.startswith("MSO4"):
            self.levels, self.others = 400, tuple(f"{name}:PRObe:GAIN" for name in channels)
            keys |= {
                "ACQuire:FASTAcq:STATE": (scpi.switch, 1),
                "HORizontal:FASTframe:STATE": (scpi.switch, 1),
            }
            keys |= {f"{name}:TERmination": (nearest([50.0, 1e6]), 50.0) for name in channels}
        return keys

    def _sensed_gain(self, channel: str) -> float:
        return 0.1 if self.others and channel == self.wired and abs(self.gain) == 0.1 else 1.0

    def attenuation(self, channel: str) -> float:
        return float(self.values[f"{channel}:PROBEFunc:EXTAtten"] / self._sensed_gain(channel))

    def query(self, header: str) -> bytes | None:
        if header in self.others:
            return f"{self._sensed_gain(header[:3]):.4E}".encode()
        return super().query(header)

    def command(self, header: str, argument: str) -> None:
        """The rate, the record's length and the scale hang together."""
        values, rate, length = self.values, "HORizontal:MODe:SAMPLERate", "HORizontal:RECOrdlength"
        if header in (rate, length) and values["HORizontal:MODe"] == "AUTO":
            return
        super().command(header, argument)
        keeps_scale = header == rate and values["HORizontal:MODe:MANual:CONFIGure"] == "RECORDLength"
        if header == "HORizontal:SCAle" or keeps_scale:
            values[length] = min(max(round(10 * values["HORizontal:SCAle"] * values[rate]), 1000), 10**6)
        values["HORizontal:SCAle"] = values[length] / values[rate] / 10

    def thinning(self) -> int:
        return int(self.values["DATa:RESample"])

    def arranged(self, fields: dict[str, Any], shot: ScopeShot) -> dict[str, Any]:
        """The trigger is counted in points, and the position is part of YZERO."""
        trigger = round(-fields["XZEro"] / fields["XINcr"])
        return super().arranged(fields, shot) | {
            "PT_Off": trigger,
            "XZEro": fields["XZEro"] + trigger * fields["XINcr"],
            "YZEro": fields["YZEro"] - fields["YOFf"] * fields["YMUlt"],
            "YOFf": 0.0,
            "DOMain": "TIME",
            "WFMTYPe": "ANALOG",
        }
