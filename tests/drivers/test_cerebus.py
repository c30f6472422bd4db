"""A Cerebus that its lab has set up for other work."""

import contextlib

import pytest
from recorder_rigs import KnownBench, joined, opened, record

from stimrig.drivers.cerebus import Cerebus, CerebusSettings
from stimrig.errors import Fault
from stimrig.sim.instruments import cerebus
from stimrig.sim.instruments.cerebus import CerebusChannel


@contextlib.contextmanager
def recording(inputs, channels, bench=None):
    bench = bench or KnownBench()
    with (
        cerebus.attach(bench, CerebusSettings(inputs=inputs), channels),
        opened(Cerebus, bench, {"inputs": inputs}) as sampler,
    ):
        yield sampler


@pytest.mark.parametrize("others", [(), (1,), (272,), (3, 270), (1, 2, 259)])
@pytest.mark.parametrize("count", range(1, 7))
def test_any_number_of_inputs_is_read_from_its_own_column(count, others):
    bench = KnownBench()
    bench.signal = lambda name, start, rate, length: [int(name) / 2] * length
    inputs = {str(index + 1): 263 - index for index in range(count)}
    with recording(inputs, dict.fromkeys(others, CerebusChannel(5)), bench) as sampler:
        sampler.start()
        volts = joined(record(sampler, 0.04))
    assert volts.mean(axis=1) == pytest.approx([int(name) / 2 for name in inputs], abs=1e-3)


@pytest.mark.parametrize(
    ("setup", "words"),
    [
        (CerebusChannel(5, filter=12), "digital filter 12"),
        (CerebusChannel(raw=True), "raw stream"),
        (CerebusChannel(2, filter=3, raw=True), "1 kS/s"),
        (CerebusChannel(5), None),
        (CerebusChannel(), None),
    ],
)
def test_what_the_lab_had_set_is_recorded_told_and_put_back(setup, words):
    before = {257: setup, 9: CerebusChannel(5, filter=2)}
    channels = dict(before)
    with recording({"LG": 257}, channels) as sampler:
        assert channels == before | {257: CerebusChannel(5)}
        found = sampler.snapshot()["inputs"]["LG"]["found"]
        assert found == {"group": setup.group, "filter": setup.filter, "raw": setup.raw}
        assert [words in warning for warning in sampler.warnings()] == ([True] if words else [])
    assert channels == before


def test_a_failed_opening_puts_the_channels_back():
    channels = {257: CerebusChannel(4, filter=3)}
    with pytest.raises(Fault, match="no analog input"), recording({"LG": 257, "TA": 275}, channels):
        pass
    assert channels == {257: CerebusChannel(4, filter=3)}


@pytest.mark.parametrize("change", [{258: CerebusChannel(5)}, {257: CerebusChannel(5, filter=4)}])
def test_a_change_that_leaves_the_width_alone_is_a_fault_and_is_not_undone(change):
    channels = {}
    with recording({"LG": 257}, channels) as sampler:
        sampler.start()
        channels.update(change)
        with pytest.raises(Fault, match="changed by another program"):
            record(sampler, 0.04)
    assert channels.items() >= change.items()
