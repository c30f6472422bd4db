"""The bench validation from the protocol to the file, the window and the report, over the real drivers."""

import numpy as np
import pytest
from rig_in_process import Played, blocks, pulses

import stimrig
from stimrig.engine import messages as m
from stimrig.errors import InputError, Refusal
from stimrig.record.events import Note, Result
from stimrig.record.session import Session
from stimrig.results.bench import validations

SMALL = {"kind": "bench-validation", "voltages": ["200 V", "250 V"], "durations": ["50 us", "300 us"]}


def conclusion(session):
    return session.of(Result)[-1]


def reasons(session):
    return [[reason.name for reason in cell.verdict.reasons] for cell in validations(session)[0].cells]


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    return Played("bench-validation", tmp_path_factory.mktemp("bench") / "healthy.h5")


@pytest.fixture(scope="module")
def broken(tmp_path_factory):
    out = tmp_path_factory.mktemp("bench") / "broken.h5"
    return Played(blocks(SMALL), out, faults=["late-turn-off@2", "no-freewheel@3"]).session


def test_a_healthy_stimulator_passes_all_35_pulses(healthy):
    session = healthy.session
    assert (session.outcome, len(healthy.fired), conclusion(session).ok) == ("finished", 35, True)
    assert conclusion(session).summary.startswith("35 of 35 pulses pass.")
    for cell, fired in zip(validations(session)[0].cells, healthy.fired, strict=True):
        assert cell.capture.rate == pytest.approx(25e6)
        assert cell.verdict.measured.peak == pytest.approx(fired.pulse.peak_current, rel=0.01)
        assert cell.verdict.measured.duration == pytest.approx(fired.duration, abs=0.5e-6)
    assert max(conclusion(session).data[key] for key in ("overlap", "proportion")) < 0.02


@pytest.mark.parametrize(
    ("fault", "reason", "fired"),
    [
        ("late-turn-off", "late-turn-off", 4),
        ("no-freewheel", "no-freewheel", 2),
        ("shorted-turn", "shorted-turn", 2),
        ("scope-clipped", "clipped", 4),
    ],
)
def test_a_fault_fails_with_its_reason_and_a_harmful_one_ends_the_grid(tmp_path, fault, reason, fired):
    played = Played(blocks(SMALL), tmp_path / "s.h5", faults=[f"{fault}@2"])
    assert [each[:1] for each in reasons(played.session)] == [[], *[[reason]] * (fired - 1)]
    assert (len(played.fired), conclusion(played.session).ok, played.status.safe) == (fired, False, True)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("scope-no-trigger", "did not trigger"),
        ("scope-late-reply", "did not reply to CURVE?"),
        ("scope-dropped", "dropped the connection"),
    ],
)
def test_a_failing_scope_leaves_a_message_a_safe_rig_and_a_whole_file(tmp_path, fault, words):
    out = tmp_path / "s.h5"
    played = Played(blocks(SMALL), out, faults=[f"{fault}@2"])
    assert played.faults == [fault]
    assert words in next(event for event in played.session.events if hasattr(event, "advice")).message
    assert played.status.safe and played.bench.voltage < 10
    assert [path.name for path in tmp_path.iterdir()] == ["s.h5"]
    assert played.session.outcome == "fault"
    assert ["scope" in trial.traces for trial in played.session.trials] == [True, False]

    resumed = Played(blocks(SMALL), out, resume=True)
    assert len(played.fired) + len(resumed.fired) == 4
    assert reasons(resumed.session) == [[], ["no-pulse"], [], []]


def test_the_command_fails_with_the_reason(cli, tmp_path):
    done = cli("run", "bench-validation", "--fast", "--out", tmp_path / "s.h5", "--fault", "shorted-turn@1")
    assert done.code == 1
    assert "shorted turn" in done.err and "The rig is safe" in done.err


def test_the_generator_as_the_gate(tmp_path):
    played = Played(blocks(SMALL), tmp_path / "s.h5", "simulated-generator")
    assert [fired.duration for fired in played.fired] == pytest.approx([50e-6, 300e-6] * 2)
    assert conclusion(played.session).ok
    assert "AFG1022" in played.session.header.instruments["generator"]["identity"]


def test_a_thyristors_duration_is_measured(tmp_path):
    played = Played(blocks(SMALL), tmp_path / "s.h5", "simulated-thyristor")
    (run,) = validations(played.session)
    assert run.conclusion.ok and len(run.cells) == 2
    damping = 0.0447 / (2 * 4.3e-6)
    omega = np.sqrt(1 / (4.3e-6 * 6.6e-3) - damping**2)
    for cell in run.cells:
        assert cell.verdict.measured.duration == pytest.approx(np.arctan(omega / damping) / omega, abs=1e-6)


def test_the_scope_captures_every_pulse_of_any_protocol(tmp_path):
    trials = Played(pulses(100, 300), tmp_path / "s.h5", "simulated-bench").session.trials
    assert [trial.status for trial in trials] == ["ok", "ok"]
    for trial in trials:
        assert trial.traces["scope"].samples.max() == pytest.approx(trial.peak_current, rel=0.04)
        assert trial.labels["scope_clipped"] is False


def test_a_rig_without_the_instrument_is_refused_before_anything_fires():
    with pytest.raises(Refusal, match="needs an oscilloscope"):
        stimrig.check("bench-validation", "simulated")
    with pytest.raises(Refusal, match="thermistor"):
        stimrig.check("heat", "simulated")
    assert [stimrig.check(name).pulses for name in ("bench-validation", "heat", "calibration")] == [35, 3, 0]


def test_the_saved_circuit_is_what_the_guard_and_the_model_use(healthy, cli, tmp_path):
    rig = tmp_path / "rig.toml"
    text = '# Müller\'s rig\r\nsimulated = true\r\n[Coils.NEW]\r\nInductance = "9 uH"  # a guess\r\n'
    rig.write_bytes((text + 'loop_resistance = "0.1 Ohm"\r\n').encode("cp1252"))
    with pytest.raises(Refusal, match="peak current"):
        stimrig.check(pulses(400), rig)
    saved = cli("bench", "save", healthy.order.out, "--rig", rig, "--json").json["saved"]
    assert set(saved) == {"coils.new.inductance", "coils.new.loop_resistance"}
    assert rig.read_bytes().decode().startswith(text.replace("9 uH", saved["coils.new.inductance"]))
    loaded = stimrig.load_rig(rig)
    circuit = loaded.arrangement(loaded.conditions).circuit
    assert (circuit.inductance, circuit.loop_resistance) == pytest.approx((5e-6, 0.204), rel=0.01)
    assert stimrig.check(pulses(400), rig).pulses == 1


def test_what_must_not_be_saved(healthy, broken, tmp_path):
    copy = tmp_path / "copy.toml"
    with pytest.raises(InputError, match="built in"):
        stimrig.save_to_rig(healthy.session, "simulated-bench")
    with pytest.raises(Refusal, match="accept-failed"):
        stimrig.save_to_rig(broken, "simulated-bench", copy)
    with pytest.raises(InputError, match="holds no fitted circuit"):
        stimrig.save_to_rig(Session([broken.header]), "simulated-bench", copy)
    with pytest.raises(Refusal, match="not the same rig"):
        stimrig.save_to_rig(healthy.session, "simulated-thyristor", copy)
    assert stimrig.save_to_rig(broken, "simulated-bench", copy, accept_failed=True)
    with pytest.raises(InputError, match="already exists"):
        stimrig.save_to_rig(healthy.session, "simulated-bench", copy)
    real = copy.read_text("utf-8").replace("simulated = true", "simulated = false")
    real = real.replace("Simulated bench", "Bench").replace("# temperature_rise", "temperature_rise")
    copy.write_text(real, "utf-8")
    with pytest.raises(Refusal, match="is a real rig"):
        stimrig.save_to_rig(healthy.session, copy)
    assert copy.read_text("utf-8") == real


def test_the_report_says_the_same(broken, cli, tmp_path):
    assert cli("report", broken.path, "--out", tmp_path / "r.html").code == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    for words in ("1 of 4 pulses pass", "FAIL: late turn-off", "FAIL: no freewheel", "not fired"):
        assert words in page
    assert "bench-durations.svg" in page and "bench-voltages.svg" in page


def test_the_view_follows_the_run_and_the_selection(qtbot, healthy, broken, tmp_path):
    from shown_texts import assert_no_missing_value
    from window_driver import draw_now

    from stimrig.app.session_model import SessionModel
    from stimrig.app.views.bench import BenchView

    desk = SessionModel()
    view = BenchView(desk)
    qtbot.addWidget(view)
    desk.show(Session([broken.header]))
    assert not BenchView.suits(desk.session) and BenchView.suits(broken)
    for event in broken.events[1:]:
        desk.add([event])
        draw_now(view)
    words = [view.grid.item(row, column).text() for row in (0, 1) for column in (0, 1)]
    assert words == ["pass", "FAIL: late turn-off", "FAIL: no freewheel", "not fired"]
    assert_no_missing_value(view)
    assert "freewheel diode" in view.reasons.text() and not view.save.isEnabled()

    desk.show(healthy.session)
    draw_now(view)
    view.grid.cellClicked.emit(1, 4)
    draw_now(view)
    assert (desk.trial.set_voltage, desk.trial.duration) == (250, pytest.approx(150e-6))
    assert [line.y.max() for line in view.by_duration.drawn] == pytest.approx([957] * 7, rel=0.03)
    peaks = [957 * voltage / 250 for voltage in range(200, 401, 50)]
    assert [line.y.max() for line in view.by_voltage.drawn] == pytest.approx(peaks, rel=0.03)
    capture, model = view.pulse.drawn[:2]
    assert np.abs(np.interp(model.x, capture.x, capture.y) - model.y).max() < 20

    (tmp_path / "rig.toml").write_text("simulated = true\n")
    view.save_to(tmp_path / "rig.toml")
    assert stimrig.load_rig(tmp_path / "rig.toml").coils["new"].inductance == pytest.approx(5e-6, rel=0.01)


def test_stop_does_not_wait_for_a_scope_that_has_not_triggered(tmp_path):
    def react(played, message):
        if isinstance(message, m.Status) and not played.started:
            bench = played.bench
            bench.on_discharge(lambda fired: bench.call_at(fired.time + 0.3, lambda: played.send(m.Stop())))

    played = Played(blocks(SMALL), tmp_path / "s.h5", react=react, faults=["scope-no-trigger@1"])
    assert (played.faults, played.session.outcome, played.status.safe) == ([], "stopped", True)
    assert [trial.status for trial in played.session.trials] == ["ok"]


@pytest.mark.parametrize("coil", ["D", "G", "previous"])
def test_a_wrong_coil_ends_the_grid_before_the_current_limit(tmp_path, coil):
    grid = SMALL | {"voltages": ["100 V", "200 V", "265 V", "400 V"], "durations": ["20 us", "50 us"]}
    settings = {"simulation.actual.coil": coil}
    played = Played(blocks(grid), tmp_path / "s.h5", settings=settings)
    resumed = Played(blocks(grid), tmp_path / "s.h5", settings=settings, resume=True)
    peaks = [fired.pulse.peak_current for fired in played.fired + resumed.fired]
    assert 4 <= len(peaks) < 8 and max(peaks) < 1600
    assert "limits.peak_current" in conclusion(resumed.session).summary
    assert not any("capacitor measures" in note.text for note in played.session.of(Note))
