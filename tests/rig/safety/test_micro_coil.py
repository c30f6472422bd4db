"""What the guard and the rig file refuse before anything is switched on."""

import pytest
from micro_runs import play, trains

import stimrig
from stimrig.errors import InputError, Refusal
from stimrig.rig.config import load_rig, rig_from


@pytest.mark.parametrize(
    ("keys", "settings", "words"),
    [
        ({}, {"micro_coil.current_limit": "1 A"}, "1.08 A through the micro-coil.*at most 9.259 V"),
        ({}, {"micro_coil.resistance": "0.2 Ohm"}, "10.8 A through"),
        ({}, {"micro_coil.supply_current": "1 A"}, "supply_current"),
        ({}, {"micro_coil.supply_voltage": "40 V"}, "2231A cannot .* 40 V"),
        ({}, {"sensor.sensitivity": "10 V/A"}, "sensor_voltage"),
        ({"amplitudes": "11 V"}, {}, "AFG1022 cannot play an amplitude of 11 V"),
        ({"length": "11 s"}, {}, "longest_train"),
        ({"length": "10 s", "frequencies": "0.15 Hz"}, {}, "whole cycles"),
        ({"length": "1 ms"}, {}, "whole cycles"),
        ({"frequencies": "5 kHz"}, {}, "too quick"),
        ({"before": "1 h"}, {}, "before and after"),
        ({"check": "both", "check_amplitude": "20 V"}, {}, "current_limit"),
    ],
)
def test_the_dry_run_refuses(keys, settings, words):
    with pytest.raises(Refusal, match=words):
        stimrig.check(trains(**keys), settings=settings)


def test_each_kind_of_protocol_needs_its_kind_of_rig(cli):
    for protocol, rig, words in (
        ("micro-coil-block", "simulated", "no micro-coil"),
        ("truncation", "simulated-micro-coil", "no capacitor"),
    ):
        done = cli("check", protocol, "--rig", rig)
        assert done.code == 2 and words in done.err


def test_a_fault_must_suit_the_rig(tmp_path):
    with pytest.raises(InputError, match="with a micro-coil"):
        play(tmp_path, faults=["relay-stuck@1"])
    with pytest.raises(InputError, match="without a micro-coil"):
        stimrig.run("demo", tmp_path / "s.h5", faults=["coil-short@1"])


def test_a_slow_recorder_is_refused_before_the_amplifier_has_power(tmp_path):
    run = play(tmp_path, settings={"instruments.mydaq.rate": "2 kHz"})
    assert not run.bench.stimuli and "needs 4 kHz" in run.session.events[-1].message


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"micro_coil.current_limit": "10 A"}, "destroys"),
        ({"micro_coil.gain": 0}, "micro_coil.gain"),
        ({"micro_coil.tolerance": "100 %"}, "micro_coil.tolerance"),
        ({"simulation.cell.coupling": -1}, "coupling"),
        ({"instruments.generator.drives": "gate"}, 'set drives = "amplifier"'),
        ({"stimulator": "igbt"}, "go together"),
        ({"wiring.gate": "generator"}, "no such role"),
    ],
)
def test_a_bad_key_is_named(settings, words):
    with pytest.raises(InputError, match=words):
        load_rig("simulated-micro-coil", settings)


@pytest.mark.parametrize(
    ("path", "words"),
    [
        (("instruments", "supply"), "supply"),
        (("instruments", "generator"), "generator"),
        (("instruments", "mydaq", "inputs", "current"), 'named "current"'),
        (("sensor", "sensitivity"), "sensor.sensitivity"),
        (("micro_coil",), "go together"),
    ],
)
def test_a_missing_part_is_named(path, words):
    table = part = load_rig("simulated-micro-coil").to_table() | {"wiring": {}}
    for key in path[:-1]:
        part = part[key]
    del part[path[-1]]
    with pytest.raises(InputError, match=words):
        rig_from(table)
