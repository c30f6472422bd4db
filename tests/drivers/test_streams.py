"""What is particular to a Cerebus and to an LSL stream."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from recorder_rigs import KnownBench, apart, joined, opened, record, sampling

from stimrig.drivers.cerebus import Cerebus
from stimrig.drivers.lsl import Lsl
from stimrig.drivers.stream import volts_per
from stimrig.errors import Fault, InputError
from stimrig.sim.instruments import cerebus, lsl
from stimrig.sim.instruments.recorder import DROPOUT, replacing_library

STREAM = lsl.StreamInfo("EMG", "amp-1", (lsl.LslChannel("LG", "LG ", "millivolts", 1e-3, 5.0),))
TABLE = {"stream": "EMG", "inputs": {"LG": {"channel": "lg", "range": "5 V"}}, "jitter": "0 s"}


@pytest.fixture
def bench():
    return KnownBench()


@pytest.mark.parametrize(
    ("name", "stamps", "slack"),
    [("cerebus", 10**9, 0), ("cerebus", 30_000, 0), ("lsl", None, 0), ("lsl-jittery", None, 0.01)],
)
def test_a_gap_is_counted_where_it_is_and_not_filled(bench, monkeypatch, name, stamps, slack):
    monkeypatch.setattr(cerebus.CerebusSession, "stamps_per_second", stamps)
    with sampling(name, bench) as sampler:
        sampler.start()
        before = record(sampler, 0.1)
        bench.faults.add("recorder-dropout")
        after = record(sampler, 0.2)
        assert [chunk.lost for chunk in before + after[1:]] == [0] * (len(before) + len(after) - 1)
        assert after[0].lost / sampler.rate == pytest.approx(DROPOUT, abs=slack + 1e-9)
        assert apart(after[0].samples[0, 0], before[-1].samples[0, -1]) == pytest.approx(DROPOUT, abs=1e-4)


def test_samples_sent_as_nan_are_lost(bench):
    with lsl.publish(bench, STREAM), opened(Lsl, bench, TABLE) as sampler:
        sampler.start()
        chunks = []
        for bench.constant in (1.0, np.nan, 2.0):
            bench.clock.sleep(0.0100001)
            chunks.append(sampler.read())
    assert [(chunk.lost, chunk.samples.shape[1]) for chunk in chunks] == [(0, 200), (0, 0), (200, 200)]


def test_front_end_and_analog_channels_keep_their_own_scales(bench):
    bench.constant = 0.02
    with sampling("cerebus", bench, inputs={"TA": 258, "LG": 7}) as sampler:
        sampler.start()
        assert joined(record(sampler, 0.04))[:, 0] == pytest.approx([0.02, 8.191e-3], rel=2e-3)
        assert (sampler.full_scale("TA"), sampler.full_scale("LG")) == pytest.approx((5, 8.191e-3))


def test_channels_changed_by_another_program_are_a_fault(bench):
    with sampling("cerebus", bench) as sampler:
        sampler.start()
        sampler._session.set_sample_group([2], cerebus.ChannelType.FRONTEND, cerebus.SampleRate.SR_30kHz)
        sampler._session.sync()
        with pytest.raises(Fault, match="changed by another program"):
            record(sampler, 0.04)


def test_a_cerebus_that_does_not_suit_the_rig_file_is_named(bench, monkeypatch):
    with (
        pytest.raises(Fault, match="no analog input 275, for LG"),
        sampling("cerebus", bench, inputs={"LG": 275}),
    ):
        pass
    with (
        pytest.raises(InputError, match="same channel"),
        sampling("cerebus", bench, inputs={"LG": 1, "TA": 1}),
    ):
        pass
    monkeypatch.setattr(cerebus.CerebusSession, "stamps_per_second", 10**6)
    with pytest.raises(Fault, match="stamps its samples 33 apart"), sampling("cerebus", bench):
        pass


def test_a_missing_or_old_library_says_what_to_install(bench, monkeypatch):
    for library, driver, table, extra in (
        ("pycbsdk", Cerebus, {"inputs": {"LG": 1}}, "cerebus"),
        ("pylsl", Lsl, TABLE, "lsl"),
    ):
        monkeypatch.setitem(sys.modules, library, None)
        with pytest.raises(InputError, match=rf"\[{extra}\]"), opened(driver, bench, table):
            pass
    with (
        replacing_library("pycbsdk", SampleRate=cerebus.SampleRate, Session=object),  # as 10.1 is
        pytest.raises(InputError, match=r"pycbsdk>=10\.2"),
        opened(Cerebus, bench, {"inputs": {"LG": 1}}),
    ):
        pass


@pytest.mark.parametrize(
    ("streams", "words"),
    [
        ([], "no stream has that name"),
        ([STREAM, replace(STREAM, source="amp-2")], '"amp-1", "amp-2"'),
        ([replace(STREAM, rate=0.0)], "steady 2 kS/s"),
        ([replace(STREAM, format=3)], "not numbers"),
        ([replace(STREAM, format=5)], "how many volts"),
        ([replace(STREAM, channels=(replace(STREAM.channels[0], unit=None),))], "how many volts"),
        ([replace(STREAM, channels=(replace(STREAM.channels[0], label="Cz"),))], "from: 1 Cz"),
        ([replace(STREAM, channels=STREAM.channels * 2)], "LG's alone"),
    ],
)
def test_a_stream_that_does_not_suit_the_rig_file_is_named(bench, streams, words):
    with lsl.publish(bench, *streams), pytest.raises(Fault, match=words), opened(Lsl, bench, TABLE):
        pass


def test_a_stream_of_counts_is_chosen_by_its_source_and_scaled(bench):
    bench.constant = -1.25
    counts = replace(STREAM, source="amp-2", format=5)
    table = TABLE | {"source_id": "amp-2", "inputs": {"LG": {"channel": 1, "range": "5 V", "scale": "1 mV"}}}
    with lsl.publish(bench, STREAM, counts), opened(Lsl, bench, table) as sampler:
        sampler.start()
        assert joined(record(sampler, 0.04)) == pytest.approx(-1.25)


@pytest.mark.parametrize(
    ("unit", "volts"),
    [
        ("uV", 1e-6),
        ("µV", 1e-6),
        ("Microvolts", 1e-6),
        ("mV", 1e-3),
        ("V", 1),
        ("counts", None),
        (None, None),
    ],
)
def test_units_as_recorders_spell_them(unit, volts):
    assert volts_per(unit) == volts
