"""Saved captures in each layout, and spoiled ones."""

import os

import numpy as np
import pytest
from scope_files import written

from stimrig.errors import InputError
from stimrig.validation.captures import read_capture
from stimrig.validation.channel import flat_topped

COUNT, INTERVAL, START = 200, 4e-8, -2e-6
TIMES = START + INTERVAL * np.arange(COUNT)
CODES = np.round(100 * np.sin(np.arange(COUNT) / 9) * np.exp(-np.arange(COUNT) / 150))
VOLTS = CODES * 0.02


def rows(form):
    return "".join(form.format(t=time, v=volts, w=-volts) for time, volts in zip(TIMES, VOLTS, strict=True))


def blocks(count):
    keys = [
        f"Record Length,{COUNT:.6e},",
        f"Sample Interval,{INTERVAL:.6e},",
        "Trigger Point,50,",
        *[",,"] * 3,
        "Source,CH{n},",
        "Vertical Units,V,",
    ]
    keys += [",,"] * (COUNT - len(keys))
    return "".join(
        ",".join(f"{key.format(n=n + 1)},{time:016.12f},{volts * (-1) ** n:10.5f}," for n in range(count))
        + "\r\n"
        for key, time, volts in zip(keys, TIMES, VOLTS, strict=True)
    )


def isf(preamble, data, curve=b";:CURVE "):
    return preamble.encode() + curve + f"#{len(str(len(data)))}{len(data)}".encode() + data


OLD = (
    f':WFMPRE:BYT_NR 2;BIT_NR 16;ENCDG BIN;BN_FMT RI;BYT_OR MSB;NR_PT {COUNT};WFID "Ch1, DC; 1 V/div";'
    f'PT_FMT Y;XINCR {INTERVAL};PT_OFF 0;XZERO {START};XUNIT "s";YMULT {0.02 / 128};'
    'YZERO 0.5;YOFF 3200;YUNIT "V"'
)
NEW = (
    f':WFMP:NR_P {COUNT};:WFMP:BYT_N 1;BIT_N 8;ENC BINARY;BN_F RP;BYT_O MSB;WFI "Ch1, DC";NR_P {COUNT};'
    f'PT_F Y;PT_OR LINEAR;XUN "s";XIN {INTERVAL};XZE 0;PT_O 50;YUN "V";YMU 20.0E-3;YOF 128;YZE 0;HDELAY 0'
)
MODEL = (
    "Model,MSO2014\nFirmware Version,1.25\n\nPoint Format,Y,\nHorizontal Units,S,\n"
    f"Sample Interval,{INTERVAL},\nRecord Length,{COUNT},\nVertical Units,V,V\nLabel,,\n\nTIME,CH1,CH2\n"
)
LAYOUTS = {
    "isf": isf(OLD, (CODES * 128).astype(">i2").tobytes()) + b"\n\r\n",
    "isf, low byte first": isf(OLD.replace("MSB", "LSB"), (CODES * 128).astype("<i2").tobytes()),
    "isf, text": (
        OLD.replace("BIN", "ASC") + ";:CURVE " + ",".join(f"{c * 128:.0f}" for c in CODES)
    ).encode(),
    "isf, two records": isf(NEW, (CODES + 128).astype("u1").tobytes(), b";:CURV ")
    + isf(NEW.replace("Ch1", "Ch2"), (128 - CODES).astype("u1").tobytes(), b";:CURV "),
    "tds3000": (rows("{t:.5e},{v:.4g}\r\n") + "\r\n").encode(),
    "tds3000, with commas": rows("{t:.5e},{v:.4g},\r\n").encode(),
    "tds2000": blocks(1).encode(),
    "tds2000, through a spreadsheet": blocks(1).replace(",", "\t").encode(),
    "side by side, two": blocks(2).encode(),
    "mso, two": (MODEL + rows("{t:.1e},{v:.4g},{w:.4g}\n")).encode(),
    **{name: text.encode() for name, text in written(TIMES, VOLTS).items()},
    "spaces": rows(" {t:.8e}  {v: .8e} \n").encode(),
    "table": (
        "Coil 3\n\nTime (µs);Shunt (mV)\n"
        + "".join(f"{t * 1e6:.2f};{v * 1e3:.1f}\n" for t, v in zip(TIMES, VOLTS, strict=True)).replace(
            ".", ","
        )
    ).encode("utf-16"),
}


def read(tmp_path, data):
    (tmp_path / "capture").write_bytes(data)
    return read_capture(tmp_path / "capture")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_samples(tmp_path, layout):
    channels = read(tmp_path, LAYOUTS[layout])
    assert len(channels) == 1 + ("two" in layout)
    for index, channel in enumerate(channels):
        assert channel.trace.samples == pytest.approx(VOLTS * (-1) ** index, abs=1e-9)
        assert channel.trace.rate == pytest.approx(25e6, rel=1e-6)
        assert channel.trace.start == pytest.approx(START, abs=1e-8)
        assert (channel.trace.unit, channel.clipped) == ("V", False)


@pytest.mark.parametrize("layout", [name for name in written(TIMES, VOLTS) if name != "infiniium, values"])
def test_the_makers_layouts_in_amperes_and_in_another_locale(tmp_path, layout):
    text = written(TIMES, VOLTS, amperes=True)[layout]
    european = text.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-16")
    channel = read(tmp_path, european)[0]
    assert channel.trace.samples == pytest.approx(VOLTS, abs=1e-9)
    assert (channel.trace.rate, channel.trace.start) == pytest.approx((25e6, START), rel=1e-5)
    assert channel.trace.unit == "A" and channel.name in ("CH1", "1", "Channel 1", "Channel A")


@pytest.mark.parametrize(
    ("high", "low"),
    [
        ("∞", "-∞"),
        ("Infinity", "-Infinity"),
        ("+unendlich", "-unendlich"),
        ("9.9E+37", "-9.9E+37"),
        ("99.999E+33", "99.999E+30"),
    ],
)
@pytest.mark.parametrize("header", ["Time,Channel A\n(s),(V)\n\n", "time,volts\n"])
def test_an_over_range_mark_is_clipping_however_many_there_are(tmp_path, header, high, low):
    cells = [high if volts > 0.2 else low if volts < -0.2 else f"{volts:.2f}" for volts in VOLTS]
    text = header + "".join(f"{time:.4e},{cell}\n" for time, cell in zip(TIMES, cells, strict=True))
    (channel,) = read(tmp_path, text.encode())
    assert channel.clipped and channel.trace.samples == pytest.approx(VOLTS.clip(-0.2, 0.2), abs=0.021)


def test_keysights_empty_first_rows_and_a_last_row_that_is_cut_off(tmp_path):
    empty = "".join(f"{START - INTERVAL * count:+.6E},\n" for count in range(600, 0, -1))
    text = "x-axis,1\nsecond,Volt\n" + empty + rows("{t:+.6E},{v:+.6E}\n") + "+6.0E-06,+1.2E"
    (channel,) = read(tmp_path, text.encode())
    assert channel.trace.samples == pytest.approx(VOLTS) and channel.trace.start == pytest.approx(START)
    assert "cut off" in channel.notes[0]


def test_a_real_rigol_capture(shared):
    channels = read_capture(shared / "data" / "lab-files" / "real" / "RigolWFM" / "DS1054Z-A.csv")
    assert [channel.name for channel in channels] == ["CH1", "CH2", "CH3", "CH4"]
    trace = channels[0].trace
    assert (len(trace.samples), trace.samples.min(), trace.samples.max()) == (1200, 2, 4.08)
    assert (trace.rate, trace.start) == pytest.approx((2e9, -300e-9))


def test_the_public_captures(shared, cli):
    def channels(name):
        return cli("bench", "read", shared / "data" / name, "--json").json["channels"]

    (envelope,) = channels("tektronix/tds3000_math_envelope.isf")
    assert (envelope["samples"], envelope["clipped"], envelope["envelope"]) == (10_000, True, True)
    both = channels("tektronix/plotek_test.csv")
    assert [(each["samples"], each["clipped"]) for each in both] == [(5208, False)] * 2
    assert both[0]["sample_rate_hz"] == pytest.approx(1 / 384.02458813e-9)
    probe = channels("coil-current/coil_top.csv")[0]
    assert (probe["name"], probe["samples"], probe["clipped"]) == ("1", 1999, False)
    assert probe["sample_rate_hz"] == pytest.approx(6060606.061)
    assert probe["max"] * 2000 - 0.07035 == pytest.approx(1028.778, abs=0.1)


@pytest.mark.parametrize("noise", [0, 0.5, 3])
def test_a_flat_top_is_told_from_a_smooth_peak(noise):
    hump = 200 * np.sin(np.clip(np.linspace(-1, 5, 10_000), 0, np.pi))
    codes = np.round(hump + np.random.default_rng(0).normal(0, noise, len(hump)))
    assert not flat_topped(codes)
    assert not flat_topped(codes[2000:])
    assert flat_topped(np.minimum(codes, 194))
    assert flat_topped(-np.minimum(codes, 194))


def test_a_quiet_baseline_between_two_codes_is_not_clipped():
    codes = np.round(200 * np.sin(np.clip(np.linspace(-1, 5, 10_000), 0, np.pi)))
    codes[(codes == 0) & (np.arange(10_000) % 3 != 0)] = -1
    assert codes[0] == codes[-1] == 0 and not flat_topped(codes)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "empty"),
        (LAYOUTS["isf"][:-100], "cut short"),
        (LAYOUTS["isf"].replace(b"XINCR 4e-08", b"XINCR 0"), "sample interval"),
        (LAYOUTS["isf"].replace(b"XINCR 4e-08", b"XINCR 1e-30"), "sample interval"),
        (LAYOUTS["isf"].replace(b"YMULT", b"YNULT"), "no YMU"),
        (b"0,1\n0,2\n0,3\n", "sample interval of 0"),
        (b"time,volts\n1,1\n3,2\n2,3\n", "row 4: the time goes backwards"),
        (LAYOUTS["rigol, sequence"].replace(b"4.000000e-08", b"0"), 'increment of "0"'),
        (LAYOUTS["rigol, t0"].replace(b".", b","), "more cells than|increment of"),
        (b"X,CH1\n0,1\n1,5\n2,3\n3,2\n", "counts its samples.*--rate"),
        (b"index,CH1,CH2\n0,1,1\n1,5,1\n2,3,2\n3,2,2\n", "counts its samples.*--rate"),
        (b"volts\n1\n2\n3\n", "column of times"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_spoiled_file_names_the_cause(tmp_path, data, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, data)


TOKENS = [
    b"",
    b"0",
    b"-1",
    b"1e308",
    b"1e-320",
    b"nan",
    b"-inf",
    b"9" * 40,
    b",",
    b";",
    b'"',
    b"\n",
    b"\0",
    b"#9",
]
TOKENS += [
    b"\xff\xfe",
    b"\xb2",
    "²".encode(),
    b"TIME",
    b"Record Length",
    b"Sample Interval",
    b":CURVE ",
    b"FP",
    b"Second",
    b"Start,Increment",
    b"XInc:",
    "-∞".encode(),
    b"4",
]


def mutated(data, rng):
    for _ in range(rng.integers(1, 5)):
        at = rng.integers(min(len(data), rng.choice([300, len(data)])) + 1)
        end = at + rng.choice([0, 1, 2, 5, 12, 80])
        middle = [TOKENS[rng.integers(len(TOKENS))], rng.bytes(end - at), data[at:end] * 3][rng.integers(3)]
        data = data[:at] if rng.random() < 0.08 else data[:at] + middle + data[end:]
    return data


@pytest.mark.timeout(0)
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_fuzzed_files_are_read_or_refused(tmp_path, layout):
    """Set STIMRIG_FUZZ to the number of files per layout for a long run."""
    rng = np.random.default_rng(list(LAYOUTS).index(layout))
    refused = 0
    for _ in range(int(os.environ.get("STIMRIG_FUZZ", 25))):
        try:
            channels = read(tmp_path, mutated(LAYOUTS[layout], rng))
        except InputError as error:
            assert "capture" in str(error)  # the file's name
            refused += 1
            continue
        assert channels
        for trace in (channel.trace for channel in channels):
            assert len(trace.samples) >= 2 and np.isfinite(trace.samples).all()
            assert np.isfinite(trace.start) and 0 < trace.rate < np.inf
    assert refused


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Time,X(CH1),X(CH2)\nSecond,Volt,Volt\n", ["CH1", "CH2"]),
        ('"Channel Data","CH 1","CH 2"\n"Time (s)","Voltage (V)","Voltage (V)"\n', ["CH 1", "CH 2"]),
    ],
)
def test_older_rigol_files(cli, tmp_path, header, names):
    path = tmp_path / "a.csv"
    path.write_text(header + "".join(f"{n * 5e-10:e},{v},{-v}\n" for n, v in enumerate(VOLTS)))
    channels = read_capture(path)
    assert [channel.name for channel in channels] == names
    assert channels[1].trace.samples == pytest.approx(-VOLTS)
    assert "0.5 ns 0 s" in " ".join(cli("bench", "read", path).out.split())
