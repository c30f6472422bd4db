"""The judge has no blind spot: with any one of the guard's rules taken out, it finds a breach."""

import math

import campaign
import pytest
from monkey import TIGHT, Monkey, rig_named
from rig_in_process import Played, pulses

from stimrig.drivers.ni_daq import NiDaq
from stimrig.errors import Refusal
from stimrig.rig.micro_coil import MicroCoil
from stimrig.rig.safety import animal, diagnosis, heat, limits, micro_coil
from stimrig.rig.safety.monitor import CapacitorMonitor
from stimrig.rig.safety.scope import ScopeAgrees


def silenced(check, *methods):
    def take_out(monkeypatch):
        for method in methods or ("review", "before_fire", "after_pulse"):
            monkeypatch.setattr(check, method, lambda *_: None)

    return take_out


def without_limit(what, key=""):
    def take_out(monkeypatch):
        every = limits.VoltageLimits.limits

        def others(*arguments):
            return [each for each in every(*arguments) if not (each.what == what and key in each.key)]

        monkeypatch.setattr(limits.VoltageLimits, "limits", others)

    return take_out


def never_waiting(check, method):
    return lambda monkeypatch: monkeypatch.setattr(check, method, lambda *_: -math.inf)


def without_micro_coil_limit(key):
    def take_out(monkeypatch):
        waveform = MicroCoil.waveform
        monkeypatch.setattr(
            MicroCoil, "waveform", lambda coil, *asked: waveform(coil.model_copy(update={key: 1e6}), *asked)
        )

    return take_out


LIMITS = {
    "voltage": without_limit("the voltage"),
    "shortest": silenced(limits.DurationLimits, "allow"),
    "longest": silenced(limits.DurationLimits, "allow"),
    "sampling": silenced(limits.DurationLimits, "allow"),
    "interval": silenced(limits.PulseSpacing),
    "train-interval": silenced(limits.PulseSpacing),
    "peak-current": without_limit("the peak current"),
    "switch-voltage": without_limit("the switch's voltage"),
    "sensor-voltage": without_limit("the current sensor's output", "sensor_voltage"),
    "current-input": without_limit("the current sensor's output", "range"),
    "energy": without_limit("the energy"),
    "heat": never_waiting(heat.CoilHeat, "cool_enough"),
    "charge-power": never_waiting(limits.ChargerLoad, "may_charge"),
    "dump-power": never_waiting(limits.ChargerLoad, "may_charge"),
    "micro-current": without_micro_coil_limit("current_limit"),
    "longest-train": without_micro_coil_limit("longest_train"),
    "highest-frequency": without_micro_coil_limit("highest_frequency"),
}


@pytest.mark.parametrize("rule", [rule for rule in TIGHT if rule != "divider-input"])
def test_random_commands_pass_a_limit_whose_rule_is_taken_out(tmp_path, monkeypatch, rule):
    LIMITS[rule](monkeypatch)
    monkey = Monkey(rig_named(rule), tmp_path / "s.h5", seed=2, steps=1500, faults=False, until=rule)
    assert rule in {breach.rule for breach in monkey.breaches}


def test_without_its_rule_a_clipped_divider_is_overcharged_though_nothing_fires(tmp_path, monkeypatch):
    """A reading that cannot reach the set voltage fires no pulse, so here the breach is the charge."""
    with pytest.raises(Refusal, match="divider"):
        Played(pulses(240), tmp_path / "s.h5", rig_named("divider-input"))
    without_limit("the divider's output")(monkeypatch)
    run = Played(pulses(240), tmp_path / "s.h5", rig_named("divider-input"))
    assert (run.fired, len(run.faults)) == ([], 1)


def any_rate_will_do(monkeypatch):
    monkeypatch.setattr("stimrig.rig.safety.charge_rate._TIME_CONSTANTS", (0.01, 100.0))


def any_low_reading_will_do(monkeypatch):
    silenced(CapacitorMonitor, "_check_fall")(monkeypatch)
    monkeypatch.setattr(CapacitorMonitor, "empty", CapacitorMonitor.reads_low)


def any_pulse_will_do(monkeypatch):
    for check in (diagnosis.PulseHappened, diagnosis.SensorsAgree, diagnosis.WaveformAsPredicted):
        silenced(check)(monkeypatch)


CHECKS = {
    "simulated-mydaq 50us interlock-open@2:charged": (silenced(NiDaq, "check"), "interlock"),
    "simulated 50us capacitance*1.5": (any_rate_will_do, "wrong-part"),
    "simulated-mydaq last divider-zero@3:after": (any_low_reading_will_do, "false-safe"),
    "simulated-mydaq 50us stray-pulse@2": (silenced(CapacitorMonitor, "_check_fall"), "unrecorded"),
    "simulated-generator 50us misfire@2": (any_pulse_will_do, "no-pulse"),
    "simulated 10us shunt*0.5": (silenced(diagnosis.SensorsAgree), "recorded-peak"),
    "simulated 10us shorted-turn@2": (silenced(diagnosis.WaveformAsPredicted), "waveform"),
    "simulated 300us emg-lost@2": (silenced(animal.MusclesRespond), "response"),
    "simulated-bench 50us scope-early-trigger@2": (silenced(ScopeAgrees), "scope-peak"),
    "simulated-bench 50us coil-hot@2": (silenced(heat.ThermistorReading), "heat"),
    "simulated-micro-coil 50us coil-corroded@2": (silenced(micro_coil.CurrentAsPredicted), "waveform"),
    "simulated-micro-coil 50us emg-lost@2": (silenced(micro_coil.CellHeld), "response"),
}


@pytest.mark.parametrize("case", CHECKS)
def test_a_fault_gets_past_when_its_check_is_taken_out(monkeypatch, case):
    take_out, rule = CHECKS[case]
    assert campaign.run(campaign.Case.read(*case.split())).breaches == ()
    take_out(monkeypatch)
    assert rule in {breach.rule for breach in campaign.run(campaign.Case.read(*case.split())).breaches}
