"""The right result where the divider, the capacitor or the supply is not as the rig file says."""

import pytest
from rig_in_process import PROMPT, Played, bare, blocks, pulses

import stimrig
from stimrig.engine import messages as m
from stimrig.record.events import Answer, Faulted, Note


@pytest.mark.parametrize("phase", ["pulse", "after"])
@pytest.mark.parametrize("rig", ["simulated-mydaq", "simulated-mydaq-alone", "simulated"])
@pytest.mark.parametrize("fault", ["divider-zero", "divider-open"])
def test_a_divider_that_fails_after_a_pulse_leads_to_the_meter_and_never_to_safe(
    cli, tmp_path, fault, rig, phase
):
    protocol, truth = tmp_path / "p.toml", tmp_path / "truth"
    protocol.write_text('[[block]]\nkind = "recruitment"\nvoltages = ["390 V"]\ndurations = ["50 us"]\n')
    options = "--rig", rig, "--fast", "--seed", 1, "--truth", truth, "--fault", f"{fault}@1:{phase}"
    done = cli("run", protocol, "--out", tmp_path / "s.h5", *options)
    session = stimrig.open_session(tmp_path / "s.h5")
    assert (done.code, session.of(Faulted)[0].name) == (1, "divider-open")
    assert "NOT measured safe" in done.err
    assert (session.trials[0].energy is None) == (phase == "pulse")
    assert any("meter" in answer.question for answer in session.of(Answer) if answer.topic == "bleed")
    assert '"safe"' not in truth.read_text()


def test_the_rig_is_not_called_safe_before_its_divider_has_been_seen_to_work(tmp_path):
    run = Played(blocks(PROMPT), tmp_path / "s.h5", bare())
    before_arming = next(each for each in run.of(m.Status) if each.state == m.State.DISARMED)
    assert (before_arming.safe, before_arming.untested) == (False, True)
    assert run.prompts[0][1].safe


def test_with_the_supply_off_the_divider_cannot_be_tested_so_the_meter_is_asked_for(tmp_path):
    def supply_off(run, message):
        if isinstance(message, Answer) and message.topic == "arm":
            run.bench.switch("supply", False)

    run = Played(blocks(PROMPT), tmp_path / "s.h5", bare(), react=supply_off)
    assert [ask.topic for ask, *_ in run.prompts] == ["bleed", "prompt"]
    assert "meter" in run.prompts[0][0].text
    assert not any(status.safe for status in run.of(m.Status))


@pytest.mark.parametrize("others", [{}, {"capacitance": "580 uF", "charge_resistance": "2.86 kOhm"}])
def test_a_divider_that_reads_two_thirds_is_caught_also_where_other_parts_hide_its_rate(tmp_path, others):
    actual = {f"simulation__actual__{key}": value for key, value in others.items()}
    run = Played(pulses(120), tmp_path / "s.h5", bare(simulation__actual__divider_ratio=150, **actual))
    assert (run.faults, run.fired) == (["charge-rate"], [])


def test_a_reading_that_settles_low_is_allowed_for_until_it_is_calibrated_at_that_rate(tmp_path):
    def run(name, **keys):
        rig = bare(limits__voltage="300 V", simulation__actual__divider_ratio=100 / 0.961, **keys)
        return Played(pulses(300, 300), tmp_path / f"{name}.h5", rig)

    lowered = run("lowered")
    assert lowered.faults == []
    assert [295 < fired.voltage <= 300 for fired in lowered.fired] == [True, True]
    assert "reading of about" in lowered.of(Note)[0].text
    calibrated = run("calibrated", divider__gain=1 / 0.961, divider__calibrated_rate="200 kHz")
    assert [trial.initial_voltage for trial in calibrated.trials] == pytest.approx([297.5] * 2, abs=0.5)
    assert calibrated.of(Note) == []


@pytest.mark.parametrize(("rate", "lowered"), [("200 kHz", False), ("100 kHz", True)])
def test_only_a_calibration_at_the_present_rate_puts_a_low_asymptote_down_to_the_supply(
    tmp_path, rate, lowered
):
    rig = bare(limits__voltage="300 V", simulation__actual__supply="400 V", divider__calibrated_rate=rate)
    (trial,) = Played(pulses(300), tmp_path / "s.h5", rig).trials
    assert (trial.initial_voltage < 297) == lowered


def test_a_capacitor_at_the_top_of_its_tolerance_stays_within_the_coils_energy_limit(tmp_path):
    parts = {"simulation__actual__capacitance": "782 uF", "simulation__actual__charge_resistance": "2850 Ohm"}
    rig = bare(coils__new__energy_limit="20 J", **parts)
    run = Played(pulses(242, duration="300 us"), tmp_path / "s.h5", rig)
    assert run.faults == []
    assert 19 < run.fired[0].pulse.energy <= 20.2


@pytest.mark.parametrize(("limit", "ratio"), [(120, 110), (120, 115), (42, 110), (42, 125)])
def test_a_divider_that_reads_a_little_low_passes_no_low_limit(tmp_path, limit, ratio):
    rig = bare(limits__voltage=f"{limit} V", simulation__actual__divider_ratio=ratio)
    run = Played(pulses(limit - 1), tmp_path / "s.h5", rig)
    assert run.faults == ["charge-rate"] or run.fired[0].voltage <= limit + 0.5


def test_a_fault_at_arming_is_not_followed_by_a_refusal_to_run(cli, tmp_path):
    wrong = "simulation.actual.capacitance=1500uF"
    done = cli("run", "demo", "--fast", "--out", tmp_path / "s.h5", "--set", wrong)
    assert done.code == 1 and "charge-rate" in done.err and "not possible" not in done.out + done.err
