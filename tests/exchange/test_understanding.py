"""The rules that hold for every reader, on recordings made in memory."""

import re
import shlex
import sys
from copy import deepcopy

import numpy as np
import pytest
from lab_files import evoked, pulses
from pytest import approx

from stimrig.exchange import formats
from stimrig.exchange.recording import Episode, Recording, Segment
from stimrig.exchange.signal_units import volts_per

RATE, TIMES, SIZES = 2000, [0.2, 0.5, 0.8, 1.1], [1, 2, 3, 4]
EMG = evoked(RATE, 1.4, TIMES, SIZES)
SYNC = pulses(RATE, 1.4, TIMES)
MADE = {}


def read(path, options, stack):
    return deepcopy(MADE[path.name])


@pytest.fixture
def made(monkeypatch, tmp_path):
    """A file whose reader gives these events, and signals as `name: (samples, unit)`."""
    monkeypatch.setitem(sys.modules, "made_reader", sys.modules[__name__])
    monkeypatch.setattr(formats, "FORMATS", [formats.ImportFormat("Made", "made_reader", (".made",))])

    def make(events=None, signals=None, rate=RATE, **more):
        path, signals = tmp_path / "a.made", {"TA": (EMG, "mV")} | (signals or {})
        path.write_bytes(b"\0")
        episode = Episode(
            {name: [Segment.of(samples, 0.0, rate)] for name, (samples, _) in signals.items()},
            {name: np.array(times) * RATE / rate for name, times in (events or {}).items()},
        )
        units = {name: unit for name, (_, unit) in signals.items()}
        MADE[path.name] = Recording(str(path), "Made", units, [episode], **more)
        return path

    return make


def each(*names):
    return {name: [time] for name, time in zip(names, TIMES, strict=True)}


def later(by):
    return [time + by for time in TIMES]


@pytest.mark.parametrize(
    ("factor", "spellings"),
    [
        (1, "V|Volts|volt|[V]|Volt(s)"),
        (1e-3, "mV|mVolts|millivolts|(mV)|1e-3 V"),
        (1e-6, "uV|µV|μV|microV|Microvolts|V*1e-6|V x 10^-6|ÂµV|\x83ÊV|uV\0\0"),
        (1e-7, "0.1 µV"),
        (None, "|m|mA|V/s|V^2|V*0|N|?V"),
    ],
)
def test_units_as_files_spell_them(factor, spellings):
    for spelling in spellings.split("|"):
        assert volts_per(spelling) == approx(factor), spelling


@pytest.mark.parametrize(
    ("events", "signals", "said"),
    [
        ({"S  1": TIMES, "R128": [0.33, 0.9]}, {}, 'by its name; the others are --trigger "R128" (2)'),
        ({"A": later(0.004), "B": TIMES}, {}, '"B" agrees in time with "A", to within 4 ms'),
        ({"S 1": TIMES[::2], "S 2": TIMES[1::2]}, {}, "are taken together"),
        ({"begin": [0.05], "MEP": TIMES, "end": [1.3]}, {}, "nothing else recurs"),
        ({"stim on": TIMES, "stim off": later(0.1)}, {}, "by its name"),
        ({"comment": later(0.012)}, {"Trigger": (SYNC, "V")}, 'from the sync channel "Trigger"'),
        ({"start stim": [0.05]}, {"TMS out": (SYNC, "")}, 'from the sync channel "TMS out"'),
        ({"go": TIMES}, {"Sync": (SYNC * 0, "V")}, "left out, as sync channels: Sync"),
        ({"go": TIMES}, {"Frame no": (np.arange(2800.0), "")}, "left out, for having no unit: Frame no"),
    ],
)
def test_a_file_that_says_enough_needs_no_option(made, imported, millivolts, events, signals, said):
    session = imported(made(events, signals), "--window", "4ms:10ms")
    assert said in session.notes
    assert [trial.time for trial in session.trials] == approx(TIMES)
    assert (session.header.channels, millivolts(session, "TA")) == (("TA",), approx(SIZES))
    assert "implausib" not in session.notes and session.trials[0].intensity is None


def test_a_muscle_with_stim_in_its_name_stays(made, imported):
    path = made({"go": TIMES}, {"SOL stim side": (EMG, "mV")})
    assert imported(path).header.channels == ("TA", "SOL stim side")


@pytest.mark.parametrize(
    "events",
    [
        {"digital 0": TIMES, "digital 1": later(0.15)},
        {"S 1": TIMES, "S 2": later(0.05)},
        {"stim left": TIMES, "stim right": later(0.15)},
        {"stimulator on": [0.1], "breath": TIMES},
    ],
)
def test_sources_that_disagree_are_offered(made, refused, events):
    message = refused(made(events))
    assert all(f'--trigger "{name}" ({len(times)})' in message for name, times in events.items())


@pytest.mark.parametrize("triggers", [["S #"], ["s1,S2"], ["S 1", "S 2"], ["S ?"]])
def test_several_kinds_can_be_named(made, imported, triggers):
    path = made({"S 1": TIMES[:3], "S 2": TIMES[2:], "Stim": [0.1, 0.4]})
    session = imported(path, *(f"--trigger={trigger}" for trigger in triggers))
    assert [trial.time for trial in session.trials] == approx(TIMES)


@pytest.mark.parametrize(
    ("names", "values", "unit"),
    [
        (("Stim 30%", "Stim 35%", "Stim 40%", "Stim 45%"), [30, 35, 40, 45], "%"),
        (("1: 1,5 mA", "2: 15 mA", "3: 2 mA", "4: -3 mA"), [1.5, 15, 2, -3], "mA"),
    ],
)
def test_a_marked_intensity_is_taken(made, imported, names, values, unit):
    session = imported(made(each(*names), {"Trigger": (SYNC, "V")}))
    assert ([trial.intensity for trial in session.trials], session.header.intensity_unit) == (values, unit)


GO, WINDOW = {"go": TIMES}, "--window 4ms:10ms"
LATE = {"TA": (np.roll(EMG, 40) + np.random.default_rng(0).normal(0, 1e-4, 2800), "mV")}
#: A recording, the options first given, and words of the refusal or note whose advice is followed.
ADVICE = {
    "two lines": ({"events": {"line 1": TIMES, "line 2": [0.1, 0.6]}}, WINDOW, "The choices"),
    "no unit": ({"signals": {"TA": (EMG, "")}}, WINDOW, "has no unit"),
    "guessed unit": ({"signals": {"TA": (EMG, "m")}, "guessed_units": {"TA"}}, WINDOW, "is a guess"),
    "kilovolts": ({"signals": {"TA": (EMG * 1e3, "V"), "SOL": (EMG, "V")}}, WINDOW, "reaches 4000 V"),
    "nanovolts": ({"signals": {"TA": (EMG / 1e3, "")}}, f"{WINDOW} --unit uV", "reaches 4 nV"),
    "stated unit": ({"signals": {"TA": (EMG, "uV")}}, f"{WINDOW} --unit mV", "--unit is not used"),
    "left out": ({"signals": {"TA": (EMG, ""), "SOL": (EMG, "mV")}}, WINDOW, "for having no unit"),
    "an index": ({"rate": 1.0}, WINDOW, "may only count the samples"),
    "ms as seconds": ({"rate": 2.0}, "", "2 Hz is implausibly low"),
    "both edges": ({"events": {"go": [*TIMES, *later(0.002)]}}, WINDOW, "as little as 2 ms"),
    "wrong window": ({"signals": LATE}, WINDOW, "a larger wave lies outside"),
    "one kind": ({"events": {"S 1": TIMES, "S 2": later(0.15)}}, WINDOW, "taken together"),
    "numbers": ({"events": each("S 10", "S 20", "S 30", "S 40")}, WINDOW, "are intensities"),
    "blocks": (
        {"events": {"10 mA": [0.1], "20 mA": [0.4], "40 mA": [0.9]}, "signals": {"TTL": (SYNC, "V")}},
        WINDOW,
        "are intensities",
    ),
}


@pytest.mark.parametrize("case", ADVICE)
def test_advice_when_followed_gives_the_right_result(made, cli, imported, millivolts, case):
    recording, options, words = ADVICE[case]
    path, options = made(**{"events": GO} | recording), options.split()
    first = cli("import", path, *options)
    message = (first.err + first.out).partition(words)[2].partition("\n")[0]
    advice = shlex.split(re.search(r'--[a-z-]+ ("[^"]+"|[^\s;,]+)', message)[0])
    session = imported(path, *(options if advice[0] != "--window" else []), *advice)
    assert millivolts(session, "TA") == approx(SIZES, abs=1e-3)
    assert [trial.time for trial in session.trials] == approx(TIMES)
    assert words not in session.notes and "implausib" not in session.notes
    if advice[0] == "--intensity":
        assert [t.intensity for t in session.trials] == [10, 20, 30 if case == "numbers" else 20, 40]


def test_a_stated_rate_stands_and_a_guessed_one_does_not(made, imported):
    stated = imported(made(GO), "--rate", "4kHz")
    assert "--rate is not used, since the file gives 2 kHz" in stated.notes
    assert stated.trials[0].sweeps["TA"].rate == RATE
    guessed = imported(made(GO, rate=1000, guessed_rate=True), "--rate", "2kHz")
    assert (guessed.trials[0].sweeps["TA"].rate, guessed.trials[0].time) == (RATE, approx(0.2))


def test_an_import_says_what_it_understood(made, cli, tmp_path):
    path, out = made(each("30%", "35%", "40%", "45%")), tmp_path / "a.h5"
    assert cli("import", path, "--out", out, *WINDOW.split()).out.splitlines() == [
        f"{out}: 4 trials of channel TA",
        '  channel "TA": 2 kHz, read in mV, window 4ms:10ms',
        '  stimuli: 4, from the markers "30%", "35%", "40%", "45%"',
        "  intensities: 30 to 45 %",
    ]
    said = cli("import", path, "--json").json
    assert (said["rates_hz"], said["units"], said["intensity_range"]) == (
        {"TA": RATE},
        {"TA": "mV"},
        [30, 45],
    )


def test_a_file_without_stimuli_is_described_but_not_imported(made, cli, refused):
    described = cli("import", made())
    assert described.code == 0
    assert '"TA": mV, 2 kHz, 1.4 s, 2,800 samples, -2 to 2' in described.out
    assert cli("import", made(), "--json").json["signals"][0]["range"] == [-2, 2]
    assert "say when the stimuli came" in refused(made())


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("a.adicht", "in LabChart, use File > Export"),
        ("a.hpf", "Delsys File Utility"),
        ("a.smrx", "export it from Spike2"),
        ("a.pzf", "in Prism"),
        ("a.edf", "stimrig import"),
        ("a.xyz", "a.xyz"),
    ],
)
def test_no_binary_file_is_told_to_be_saved_as_text(cli, tmp_path, name, words):
    (tmp_path / name).write_bytes(bytes(range(256)) * 4)
    for command in ("import", "fit", "strength-duration", "stats", "bench read"):
        result = cli(*command.split(), tmp_path / name)
        assert result.code == 2 and "UTF-8" not in result.err
        assert words in result.err or (command, name) == ("import", "a.edf"), result.err


@pytest.mark.parametrize("name", ["TA (microV)", "TA [V*1e-6]"])
def test_a_tables_header_may_spell_its_unit_as_it_likes(tmp_path, imported, millivolts, name):
    rows = np.column_stack([np.arange(len(EMG)) / RATE, EMG * 1e3, SYNC])
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header=f"time_s,{name},Trigger", comments="")
    session = imported(tmp_path / "a.csv")
    assert millivolts(session, *session.header.channels) == approx(SIZES)


def test_a_range_in_a_tables_header_is_no_scale(made, refused):
    assert '"TA" has no unit' in refused(made(GO, {"TA": (EMG, "10 V")}, from_table=True))
