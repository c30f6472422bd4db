"""The commands of each series of oscilloscopes, with their sources. None has met its instrument."""

from dataclasses import replace

from . import scope_replies
from .scope_dialect import BitIs, Dialect, ReplyIs, SettingRows


def _steps(first: float, *steps: float) -> tuple[float, ...]:
    """Seconds a division: `first`, and then each step in every decade from 100 µs to under a second."""
    return (first, *(step * 10.0**power for power in range(-4, 0) for step in steps))


# Source: the TDS3000 programmer manual, 071-0381-03.
# The factory's settings assume a 10× probe, trigger by themselves and ignore the trigger position.
TDS3000 = Dialect(
    name="Tektronix TDS3000",
    maker="TEKTRONIX",
    models=r"TDS ?30\d\d[BC]?",
    opening=("*CLS", "HEADER OFF", "VERBOSE OFF", "ACQUIRE:STATE STOP"),
    setup={
        "SELECT:CH{n}": 1,
        "CH{n}:PROBE": "{gain}",
        "CH{n}:IMPEDANCE": "MEG",
        "CH{n}:COUPLING": "DC",
        "CH{n}:INVERT": 0,
        "CH{n}:OFFSET": 0,
        "CH{n}:POSITION": "{position}",
        "HORIZONTAL:RECORDLENGTH": 10_000,
        "HORIZONTAL:DELAY:STATE": 0,
        "HORIZONTAL:TRIGGER:POSITION": 10,
        "ACQUIRE:MODE": "SAM",
        "ACQUIRE:STOPAFTER": "SEQ",
        "TRIGGER:A:TYPE": "EDG",
        "TRIGGER:A:MODE": "NORM",
        "TRIGGER:A:EDGE:SOURCE": "CH{n}",
        "TRIGGER:A:EDGE:COUPLING": "DC",
        "TRIGGER:A:EDGE:SLOPE": "{slope}",
        "DATA:SOURCE": "CH{n}",
        "DATA:ENCDG": "RIB",
        "DATA:WIDTH": 2,
        "DATA:START": 1,
        "DATA:STOP": 10_000,
    },
    slopes=("RIS", "FALL"),
    snapshot={
        "probe_gain": "CH{n}:PROBE?",
        "record_length": "HORIZONTAL:RECORDLENGTH?",
        "trigger_slope": "TRIGGER:A:EDGE:SLOPE?",
    },
    stop=("ACQUIRE:STATE STOP",),
    scales={"CH{n}:SCALE": "{volts}", "HORIZONTAL:MAIN:SCALE": "{seconds}"},
    levels={"TRIGGER:A:LEVEL": "{level}", "ACQUIRE:STOPAFTER": "SEQ"},
    start="ACQUIRE:STATE RUN",
    # While ARMED it is still filling the record before the trigger, and would miss the pulse.
    armed=ReplyIs("TRIGGER:STATE?", "REA"),
    waiting=ReplyIs("TRIGGER:STATE?", "REA"),
    # *OPC? would never return without a trigger, and CURVE? would return the shot before.
    done=ReplyIs("BUSY?", "0"),
    errors=scope_replies.event_queue,
    read=scope_replies.tds_record,
    points=10_000,
    time_scales=_steps(40e-6, 1, 2, 4),
    volt_scales=(1e-3, 10.0),
    rounding=0.0,
    height=10,
)

# Source for the current Tektronix series: Tektronix's own library, tm_devices 3.7.0, in commands/:
# mdo3k, mdo3, dpo2k, mso2 and mso4. It gives no steps or limits; those here are confirmed by reading back.
_TEKTRONIX: SettingRows = {
    "SELECT:CH{n}": True,
    "CH{n}:COUPLING": "DC",
    "CH{n}:INVERT": False,
    "CH{n}:OFFSET": 0,
    "CH{n}:POSITION": "{position}",
    "HORIZONTAL:DELAY:MODE": False,
    "HORIZONTAL:POSITION": 10,
    "ACQUIRE:MODE": "SAM",
    "TRIGGER:A:TYPE": "EDG",
    "TRIGGER:A:MODE": "NORM",
    "TRIGGER:A:EDGE:SOURCE": "CH{n}",
    "TRIGGER:A:EDGE:COUPLING": "DC",
    "TRIGGER:A:EDGE:SLOPE": "{slope}",
    "DATA:SOURCE": "CH{n}",
    "DATA:ENCDG": "RIB",
    "DATA:WIDTH": 2,
    "DATA:START": 1,
}
MDO3000 = replace(
    TDS3000,
    name="Tektronix MDO3000",
    models=r"MDO30\d[24]|MDO310[24]",
    setup={
        "ACQUIRE:FASTACQ:STATE": False,
        "CH{n}:PROBE:GAIN": "{gain}",
        "CH{n}:TERMINATION": 1e6,
        "HORIZONTAL:RECORDLENGTH": 10_000,
        **_TEKTRONIX,
        "DATA:STOP": 10_000,
    },
    snapshot={**TDS3000.snapshot, "probe_gain": "CH{n}:PROBE:GAIN?"},
    stop=("ACQUIRE:STATE STOP", "*CLS"),  # a warning about the last transfer is no refused setting
    scales={"CH{n}:SCALE": "{volts}", "HORIZONTAL:SCALE": "{seconds}"},
    # Running freely it is never busy, and the shot before would pass for this one.
    levels={"TRIGGER:A:LEVEL:CH{n}": "{level}", "ACQUIRE:STOPAFTER": "SEQ"},
    read=scope_replies.tektronix_record,
    rounding=0.05,
    reach=5,
)
MDO3 = replace(
    MDO3000,
    name="Tektronix 3 Series MDO",
    models=r"MDO3[24]",
    setup={**MDO3000.setup, "ACQUIRE:SEQUENCE:NUMSEQUENCE": 1},
)
# No 50 Ω input. The shorter record has 100 000 or 125 000 points, so its length is not read back.
DPO2000 = replace(
    MDO3000,
    name="Tektronix DPO2000 and MSO2000",
    models=r"(DPO|MSO)20[012][24]B?",
    opening=(*TDS3000.opening, "HORIZONTAL:RECORDLENGTH 100000", "DATA:RESOLUTION FULL", "DATA:STOP 125000"),
    setup={"CH{n}:PROBE:GAIN": "{gain}", **_TEKTRONIX, "DATA:RESOLUTION": "FULL"},
    read=scope_replies.dpo2000_record,
    points=100_000,
    volt_scales=(2e-3, 5.0),
)
# The record's length can be set only in the manual mode, where the scale follows from it and the rate.
# A probe's gain cannot be set, so the external attenuation is taken off and the driver does the scaling.
MSO2 = replace(
    MDO3000,
    name="Tektronix 2 Series MSO",
    models=r"MSO2[24]",
    setup={
        "CH{n}:PROBEFUNC:EXTATTEN": 1,
        "CH{n}:TERMINATION": 1e6,
        "HORIZONTAL:MODE": "MAN",
        "HORIZONTAL:MODE:MANUAL:CONFIGURE": "HORIZ",
        "HORIZONTAL:RECORDLENGTH": 10_000,
        "DATA:MODE": "VEC",
        "DATA:RESAMPLE": 1,
        **_TEKTRONIX,
        "TRIGGER:A:TYPE": "EDGE",
        "ACQUIRE:SEQUENCE:NUMSEQUENCE": 1,
        "DATA:STOP": 10_000,
    },
    assumed_gain="CH{n}:PROBEFUNC:EXTATTEN?",
    snapshot={**TDS3000.snapshot, "probe_gain": "CH{n}:PROBEFUNC:EXTATTEN?"},
    scales={"CH{n}:SCALE": "{volts}", "HORIZONTAL:MODE:SAMPLERATE": "{rate}"},
    time_scales=(40e-6, *_steps(80e-6, 4, 8)),
)
# It senses a Tektronix probe by itself.
MSO4 = replace(
    MSO2,
    name="Tektronix 4 Series MSO",
    models=r"MSO4[46]B?",
    setup={"ACQUIRE:FASTACQ:STATE": False, "HORIZONTAL:FASTFRAME:STATE": False, **MSO2.setup},
    assumed_gain="CH{n}:PROBE:GAIN?",
    snapshot=MDO3000.snapshot,
)

# Sources: Keysight's programmer's guides for the InfiniiVision 1200, 2000, 3000T and 4000 X-Series
# (:WAVeform, :AER, :OPERegister:CONDition); PyMeasure 0.16.0, keysightDSOX1102G.py; and scopehal,
# AgilentOscilloscope.cpp. The keywords of the settings are also from a user's digest of a guide.
# The left reference lies one division from the edge of the screen.
INFINIIVISION = Dialect(
    name="Keysight InfiniiVision X-Series",
    maker="KEYSIGHT|AGILENT",
    models=r"(DSO|MSO|EDU)-?X ?[1-4]\d\d[24][AGT]",
    opening=("*CLS", ":STOP"),
    setup={
        ":CHANNEL{n}:DISPLAY": True,
        ":CHANNEL{n}:UNITS": "VOLT",
        ":CHANNEL{n}:PROBE": "{probe}",
        ":CHANNEL{n}:IMPEDANCE": "ONEM",
        ":CHANNEL{n}:COUPLING": "DC",
        ":CHANNEL{n}:INVERT": False,
        ":CHANNEL{n}:VERNIER": True,
        ":TIMEBASE:MODE": "MAIN",
        ":TIMEBASE:REFERENCE": "LEFT",
        ":ACQUIRE:MODE": "RTIM",
        ":ACQUIRE:TYPE": "NORM",
        ":TRIGGER:MODE": "EDGE",
        ":TRIGGER:SWEEP": "NORM",
        ":TRIGGER:HFREJECT": False,
        ":TRIGGER:EDGE:SOURCE": "CHAN{n}",
        ":TRIGGER:EDGE:REJECT": "OFF",
        ":TRIGGER:EDGE:COUPLING": "DC",
        ":TRIGGER:EDGE:SLOPE": "{slope}",
        ":WAVEFORM:SOURCE": "CHAN{n}",
        ":WAVEFORM:FORMAT": "BYTE",
        ":WAVEFORM:UNSIGNED": True,
    },
    slopes=("POS", "NEG"),
    snapshot={"probe_ratio": ":CHANNEL{n}:PROBE?", "trigger_slope": ":TRIGGER:EDGE:SLOPE?"},
    stop=(":STOP", "*CLS"),
    # The armed bit stays set from any earlier run until it is read, and reading it clears it.
    stopped=(ReplyIs("*OPC?", r"\+?1"), BitIs(":AER?", 0, 0)),
    scales={":CHANNEL{n}:SCALE": "{volts}", ":TIMEBASE:SCALE": "{seconds}"},
    levels={":TIMEBASE:POSITION": 0, ":CHANNEL{n}:OFFSET": "{centre}", ":TRIGGER:EDGE:LEVEL": "{level}"},
    start=":SINGLE",
    armed=BitIs(":AER?", 0, 1),
    waiting=BitIs(":OPEREGISTER:CONDITION?", 3, 1),
    done=BitIs(":OPEREGISTER:CONDITION?", 3, 0),
    errors=scope_replies.error_queue,
    read=scope_replies.keysight_record,
    points=2000,
    time_scales=_steps(50e-6, 1, 2, 5),
    volt_scales=(2e-3, 5.0),
    height=8,
    reach=4,
)

# Sources: Rigol's MSO1000Z/DS1000Z and DS1000Z-E programming guides (:WAVeform); the ds1054z library 0.4.0;
# scopehal, RigolOscilloscope.cpp; and for the other commands, a user's digest of the guide. The memory's
# depth can be set only while it runs, and which depths there are depends on how many inputs are on.
DS1000Z = Dialect(
    name="Rigol DS1000Z and MSO1000Z",
    maker="RIGOL",
    models=r"(DS|MSO)1\d\d[24]Z(-?[SE])?( ?Plus)?",
    opening=("*CLS", ":TIMEBASE:MODE MAIN", ":TRIGGER:SWEEP AUTO", ":RUN"),
    setup={
        ":CHANNEL{n}:DISPLAY": True,
        ":CHANNEL{other}:DISPLAY": False,
        ":CHANNEL{n}:PROBE": "{probe}",
        ":CHANNEL{n}:COUPLING": "DC",
        ":CHANNEL{n}:INVERT": False,
        ":CHANNEL{n}:VERNIER": True,
        ":TIMEBASE:DELAY:ENABLE": False,
        ":ACQUIRE:TYPE": "NORM",
        ":TRIGGER:MODE": "EDGE",
        ":TRIGGER:EDGE:SOURCE": "CHAN{n}",
        ":TRIGGER:COUPLING": "DC",
        ":TRIGGER:EDGE:SLOPE": "{slope}",
        ":WAVEFORM:SOURCE": "CHAN{n}",
        ":WAVEFORM:FORMAT": "BYTE",
        ":ACQUIRE:MDEPTH": 12_000,
    },
    slopes=("POS", "NEG"),
    snapshot={**INFINIIVISION.snapshot, "record_length": ":ACQUIRE:MDEPTH?"},
    stop=(":STOP", "*CLS"),
    # The status lags behind a command. Only WAIT after STOP is this shot's, and only STOP after that WAIT.
    stopped=(ReplyIs(":TRIGGER:STATUS?", "STOP"),),
    scales={":CHANNEL{n}:SCALE": "{volts}", ":TIMEBASE:MAIN:SCALE": "{seconds}"},
    levels={
        ":TIMEBASE:MAIN:OFFSET": "{delay}",
        ":CHANNEL{n}:OFFSET": "{lift}",
        ":TRIGGER:EDGE:LEVEL": "{level}",
    },
    start=":SINGLE",
    armed=ReplyIs(":TRIGGER:STATUS?", "WAIT"),
    waiting=ReplyIs(":TRIGGER:STATUS?", "WAIT"),
    done=ReplyIs(":TRIGGER:STATUS?", "STOP"),
    errors=scope_replies.error_queue,
    read=scope_replies.rigol_record,
    points=12_000,
    time_scales=tuple(scale for scale in _steps(50e-6, 1, 2, 5) if scale < 0.05),  # slower ones may roll
    volt_scales=(1e-3, 10.0),
    width=12,
    height=8,
    reach=4,
)
# Source: Rigol's DHO800/DHO900 programming guide, April 2025, chapters 3 and 4.3; and scopehal.
DHO800 = replace(
    DS1000Z,
    name="Rigol DHO800 and DHO900",
    models=r"DHO[89]\d[24]S?",
    setup={
        **DS1000Z.setup,
        ":ACQUIRE:MDEPTH": 10_000,
        ":TIMEBASE:HREFERENCE:MODE": "CENT",
        ":CHANNEL{n}:POSITION": 0,
    },
    points=10_000,
    width=10,
)

DIALECTS = [TDS3000, MDO3000, MDO3, DPO2000, MSO2, MSO4, INFINIIVISION, DS1000Z, DHO800]
