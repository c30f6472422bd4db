"""A simulated TDS 3014B, after its programmer manual (071-0381-03). It starts as from the factory."""

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from stimrig.sim.instruments import scpi
from stimrig.sim.instruments.scope import ScopeKeys, SweepSetup, between, nearest, sequence, whole
from stimrig.sim.instruments.tektronix import ENCODINGS, SimulatedTektronix
from stimrig.sim.instruments.visa_server import over_vxi11

if TYPE_CHECKING:
    from stimrig.sim.hardware import Bench

_CHANNELS = ("CH1", "CH2", "CH3", "CH4")
_SETTINGS: ScopeKeys = {
    "HEADer": (scpi.switch, 1),
    "VERBose": (scpi.switch, 1),
    "ACQuire:MODe": (scpi.choice("SAMple", "PEAKdetect", "AVErage", "ENVelope"), "SAMple"),
    "ACQuire:STOPAfter": (scpi.choice("RUNSTop", "SEQuence"), "RUNSTop"),
    "HORizontal:RECORDLength": (nearest([500, 10_000]), 10_000),
    "HORizontal:MAIn:SCAle": (nearest(sequence(4e-9, 10, 1, 2, 4)), 4e-4),
    "HORizontal:DELay:STATE": (scpi.switch, 1),
    "HORizontal:TRIGger:POSition": (between(0, 100), 10.0),
    "TRIGger:A:TYPe": (scpi.choice("EDGe", "LOGIc", "PULse", "VIDeo"), "EDGe"),
    "TRIGger:A:MODe": (scpi.choice("AUTO", "NORMal"), "AUTO"),
    "TRIGger:A:LEVel": (between(-1e5, 1e5), 0.0),
    "TRIGger:A:EDGe:SOUrce": (scpi.choice(*_CHANNELS, "EXT"), "CH1"),
    "TRIGger:A:EDGe:SLOpe": (scpi.choice("RISe", "FALL"), "RISe"),
    "TRIGger:A:EDGe:COUPling": (scpi.choice("DC", "HFRej", "LFRej", "NOISErej"), "DC"),
    "DATa:SOUrce": (scpi.choice(*_CHANNELS), "CH1"),
    "DATa:ENCdg": (scpi.choice(*ENCODINGS), "RIBinary"),
    "DATa:WIDth": (nearest([1, 2]), 1),
    "DATa:STARt": (whole(1, 10_000), 1),
    "DATa:STOP": (whole(1, 10_000), 500),
}
for _name in _CHANNELS:
    _SETTINGS |= {
        f"SELect:{_name}": (scpi.switch, int(_name == "CH1")),
        f"{_name}:PRObe": (between(1e-3, 10), 0.1),
        f"{_name}:SCAle": (lambda text: float(f"{scpi.number(text, 1e-4, 1e4):.3g}"), 1.0),
        f"{_name}:POSition": (between(-5, 5), 0.0),
        f"{_name}:OFFSet": (between(-100, 100), 0.0),
        f"{_name}:INVert": (scpi.switch, 0),
        f"{_name}:COUPling": (scpi.choice("AC", "DC", "GND"), "DC"),
        f"{_name}:IMPedance": (scpi.choice("FIFty", "MEG"), "MEG"),
    }


class SimulatedTds3014b(SimulatedTektronix):
    preamble_header = "WFMPre"
    levels = 50

    def __init__(
        self, bench: "Bench", wired: str = "CH1", gain: float = 1.0, model: str = "TDS 3014B"
    ) -> None:
        super().__init__(bench, wired, gain, _SETTINGS)
        self.identity = f"TEKTRONIX,{model},0,CF:91.1CT FV:v3.35 TDS3FFT:v1.00 TDS3TRG:v1.00"

    def scale_limits(self, channel: str) -> tuple[float, float]:
        probe = self.values[f"{channel}:PRObe"]
        return 1e-3 / probe, 10 / probe

    def setup(self) -> SweepSetup:
        values, wired = self.values, self.wired
        points, coupling = values["HORizontal:RECORDLength"], values[f"{wired}:COUPling"]
        # In delay mode the trigger position does not count.
        percent = 50 if values["HORizontal:DELay:STATE"] else values["HORizontal:TRIGger:POSition"]
        sign = -1 if values[f"{wired}:INVert"] else 1
        return SweepSetup(
            points=points,
            interval=10 * values["HORizontal:MAIn:SCAle"] / points,
            before=int(points * percent / 100),
            scale=values[f"{wired}:SCAle"],
            offset=values[f"{wired}:OFFSet"],
            position=values[f"{wired}:POSition"],
            gain=0.0 if coupling == "GND" else sign / values[f"{wired}:PRObe"],
            blocks_dc=coupling == "AC",
            level=values["TRIGger:A:LEVel"],
            rising=values["TRIGger:A:EDGe:SLOpe"] == "RISe",
            triggers=self.are({"TRIGger:A:EDGe:SOUrce": wired, "TRIGger:A:TYPe": "EDGe"}),
            automatic=values["TRIGger:A:MODe"] == "AUTO",
            single=values["ACQuire:STOPAfter"] == "SEQuence",
        )


def attach(bench: "Bench", settings: Any) -> AbstractContextManager[dict[str, Any]]:
    gain = (1 if settings.polarity == "positive" else -1) / settings.probe
    return over_vxi11(SimulatedTds3014b(bench, f"CH{settings.channel}", gain), bench.lock)
