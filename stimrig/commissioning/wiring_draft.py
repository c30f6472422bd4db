"""A wiring as it is edited: where each instrument is found, and the table of channels."""

import copy
import pkgutil
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from stimrig.errors import InputError, StimrigError
from stimrig.files.schema import fold, suggest
from stimrig.files.toml import read_toml, spelling
from stimrig.rig.config import BUILTIN, RigFile, builtin_rigs
from stimrig.rig.wiring import driver_class

#: By the built-in rig that is wired so.
WIRINGS = {
    "simulated": "Gate board, myDAQ, and a second NI card for the muscles",
    "simulated-cerebus": "Gate board, myDAQ, and a Cerebus for the muscles",
    "simulated-lsl": "Gate board, myDAQ, and an LSL stream for the muscles",
    "simulated-mydaq": "myDAQ for the relay and the gate, and a second NI card for the muscles",
    "simulated-mydaq-alone": "myDAQ alone: the capacitor and one muscle",
    "simulated-bench": "Bench: gate board, myDAQ, oscilloscope and thermistor",
    "simulated-generator": "Bench: myDAQ, a generator for the gate, and an oscilloscope",
    "simulated-thyristor": "Thyristor: gate board, myDAQ, a second NI card, and an oscilloscope",
}
#: The oscilloscopes' drivers.
SCOPES = {"oscilloscope": "A current Tektronix, Keysight or Rigol", "tds3014b": "Tektronix TDS 3014B"}
#: Signals that have a key of their own in an instrument's table, and are none of its `inputs`.
LINES = ("charge", "dump", "interlock", "gate")
#: The keys that say where an instrument is found, and those that say how it samples.
PLACES = ("device", "port", "address", "stream")
_CONNECTION_KEYS = (*PLACES, "model", "rate", "terminals")
_SIMULATED_DEVICES = [("myDAQ1", "NI myDAQ, simulated"), ("Dev1", "USB-6341, simulated")]
_SIMULATED_PORTS = [("COM4", "gate board, simulated")]


@dataclass(frozen=True)
class WiredChannel:
    """A row of the table: `signal` is capacitor, current, sync, thermistor, one of `LINES`, or a muscle."""

    signal: str
    instrument: str
    terminal: str


@dataclass(frozen=True)
class InstrumentKey:
    """A key that says where an instrument is found, or how it samples."""

    instrument: str
    driver: str
    key: str
    value: str
    #: What the driver says of the key.
    hint: str = ""


@dataclass(frozen=True)
class Attached:
    """The NI devices and serial ports that this computer lists, as names and descriptions."""

    devices: list[tuple[str, str]]
    ports: list[tuple[str, str]]
    #: Why no NI device could be listed, if so.
    problem: str = ""

    def offered(self, key: InstrumentKey) -> list[tuple[str, str]]:
        if key.key == "port":
            return self.ports
        return self.devices if (key.driver, key.key) == ("nidaqmx", "device") else []

    def summary(self) -> str:
        lines = [
            f"{kind}: {', '.join(f'{name} ({what})' for name, what in found) or 'none is listed'}."
            for kind, found in (("NI devices", self.devices), ("Serial ports", self.ports))
        ]
        return "\n".join([*lines, self.problem]).strip()


def _hint(driver: str, key: str) -> str:
    return " ".join((driver_class(driver).Settings.model_fields[key].description or "").split())


def list_attached(simulated: bool) -> Attached:
    """It opens no instrument and searches no network. Call it only while no session holds the rig."""
    if simulated:
        return Attached(_SIMULATED_DEVICES, _SIMULATED_PORTS)
    from serial.tools.list_ports import comports

    ports = sorted((port.device, port.description) for port in comports())
    try:
        return Attached(pkgutil.resolve_name("stimrig.drivers.ni_query:list_devices")(), ports)
    except StimrigError as error:
        return Attached([], ports, str(error))


@dataclass
class WiringDraft:
    """A wiring that is being edited. `instruments` holds their tables as the rig file does."""

    name: str
    simulated: bool
    stimulator: str
    dump_relay: bool
    instruments: dict[str, dict[str, Any]]

    @classmethod
    def of(cls, rig: RigFile) -> Self:
        return cls(rig.name, rig.simulated, rig.stimulator, rig.dump_relay, copy.deepcopy(rig.instruments))

    @classmethod
    def new(cls, wiring: str, name: str, simulated: bool) -> Self:
        """Wired like a built-in rig. A real rig takes no device, port or address from the example."""
        known = dict.fromkeys(name for name in builtin_rigs() if name != "simulated-micro-coil")
        if (wiring := spelling(known, wiring)) not in known:
            raise InputError(f'there is no wiring "{wiring[:60]}"; use one of: {", ".join(known)}')
        table = read_toml(BUILTIN / f"{wiring}.toml")
        draft = cls(
            name, simulated, table.get("stimulator", "igbt"), table["dump_relay"], table["instruments"]
        )
        for each in () if simulated else draft.connections():
            if each.key in (*PLACES, "model"):
                draft.connect(each.instrument, each.key, "")
        return draft

    def _takes(self, instrument: str, key: str) -> bool:
        return key in driver_class(self.instruments[instrument]["driver"]).Settings.model_fields

    def connections(self) -> list[InstrumentKey]:
        return [
            InstrumentKey(name, table["driver"], key, str(table.get(key, "")), _hint(table["driver"], key))
            for name, table in self.instruments.items()
            for key in _CONNECTION_KEYS
            if self._takes(name, key)
        ]

    def connect(self, instrument: str, key: str, value: str) -> None:
        """An empty value takes the key out."""
        if value.strip():
            self.instruments[instrument][key] = value.strip()
        else:
            self.instruments[instrument].pop(key, None)

    @property
    def scope(self) -> str | None:
        """The oscilloscope's driver, if there is one."""
        return next(
            (table["driver"] for table in self.instruments.values() if table["driver"] in SCOPES), None
        )

    def choose_scope(self, driver: str | None) -> None:
        if driver != self.scope:
            self.instruments = {
                n: table for n, table in self.instruments.items() if table["driver"] not in SCOPES
            }
            if driver:
                self.instruments["scope"] = {"driver": driver}

    def samplers(self) -> list[str]:
        """The instruments that a channel can be on."""
        return [name for name in self.instruments if self._takes(name, "inputs")]

    def channels(self) -> list[WiredChannel]:
        rows = []
        for name in self.samplers():
            table = self.instruments[name]
            for signal, place in table.get("inputs", {}).items():
                rows.append(
                    WiredChannel(signal, name, str(place["channel"] if isinstance(place, dict) else place))
                )
            rows += [WiredChannel(line, name, table[line]) for line in LINES if table.get(line)]
        return rows

    def map_channels(self, rows: Iterable[WiredChannel]) -> None:
        """These take the place of all channels. Nothing changes if one is refused."""
        tables = copy.deepcopy(self.instruments)
        for name in self.samplers():
            tables[name] = {key: value for key, value in tables[name].items() if key not in LINES} | {
                "inputs": {}
            }
        for row in rows:
            signal, terminal, name = (
                row.signal.strip(),
                row.terminal.strip(),
                spelling(tables, row.instrument),
            )
            if name not in self.samplers():
                raise InputError(f'{signal}: "{name[:60]}" has no channels; {suggest(name, self.samplers())}')
            if not (signal and terminal):
                raise InputError(f"a channel of {name} needs both a signal and a terminal")
            is_line = fold(signal) in LINES
            if is_line and not self._takes(name, fold(signal)):
                raise InputError(f"{name} has no line for the {fold(signal)}")
            target = tables[name] if is_line else tables[name]["inputs"]
            if spelling(target, signal) in target:
                raise InputError(f'{name} has two channels named "{signal}"')
            target[fold(signal) if is_line else signal] = (
                terminal if is_line else self._input(name, signal, terminal)
            )
        self.instruments = tables

    def _input(self, instrument: str, signal: str, terminal: str) -> Any:
        """A stream's input is a table, which keeps its other keys. A new one takes those of the first."""
        inputs = self.instruments[instrument].get("inputs", {})
        before = inputs.get(spelling(inputs, signal), next(iter(inputs.values()), None))
        place = int(terminal) if terminal.isascii() and terminal.isdigit() and len(terminal) < 9 else terminal
        if not isinstance(before, dict):
            return place
        return before if str(before["channel"]) == terminal else before | {"channel": place}

    def summary(self) -> str:
        sentences = []
        for name, table in self.instruments.items():
            found = [each.value for each in self.connections() if each.instrument == name and each.value]
            wired = ", ".join(
                f"{row.signal} on {row.terminal}" for row in self.channels() if row.instrument == name
            )
            sentences.append(
                f"{name} ({', '.join([table['driver'], *found])}){': ' if wired else ''}{wired}."
            )
        return " ".join(sentences)
