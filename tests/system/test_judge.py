"""The judge itself: it is told lies about a sound session, and must find each."""

from dataclasses import replace

import pytest
from campaign import Case, Operator, protocol_of

from stimrig.engine import messages as m
from stimrig.launch.prepare import prepare
from stimrig.protocol.steps import Ask
from stimrig.sim.faults import BenchFault
from stimrig.trial import Trial


def scaled(key, factor):
    return lambda trial: replace(trial, **{key: getattr(trial, key) * factor})


def cut_early(trial):
    return replace(trial, sweeps={k: replace(v, start=v.start + 1e-3) for k, v in trial.sweeps.items()})


def rules_broken(folder, lie):
    """`lie(operator, message)` gives what the judge is told in a message's place."""

    class Liar(Operator):
        def _receive(self, message):
            self.judge.heard(lie(self, message))
            self.receive(message)

    liar = Liar(goes_on=False)
    liar.serve(prepare(protocol_of(Case("simulated", "100us")), folder / "s.h5", seed=1, fast=True))
    return {breach.rule for breach in liar.judge.breaches}


@pytest.mark.parametrize(
    ("rule", "change"),
    [
        ("recorded-voltage", scaled("initial_voltage", 1.1)),
        ("recorded-drop", scaled("final_voltage", 0.8)),
        ("set-voltage", scaled("set_voltage", 0.9)),
        ("recorded-energy", scaled("energy", 1.4)),
        ("recorded-peak", scaled("peak_current", 0.7)),
        ("waveform", scaled("duration", 0.8)),
        ("alignment", cut_early),
        ("response", lambda trial: replace(trial, amplitudes=dict.fromkeys(trial.amplitudes, 0.0))),
        ("unrecorded", lambda trial: replace(trial, status="misfire")),
        ("no-pulse", lambda trial: replace(trial, time=trial.time + 0.3)),
        ("lost-trial", lambda trial: replace(trial, number=trial.number + 3)),
    ],
)
def test_an_untrue_trial(tmp_path, rule, change):
    assert rule in rules_broken(tmp_path, lambda _, said: change(said) if isinstance(said, Trial) else said)


def test_a_status_that_says_safe_throughout(tmp_path):
    def lie(_, said):
        return replace(said, safe=True) if isinstance(said, m.Status) else said

    assert rules_broken(tmp_path, lie) == {"false-safe"}


def test_a_hands_on_prompt_over_a_charged_capacitor(tmp_path):
    def lie(_, said):
        return m.Prompt(99, Ask("Move the coil.")) if isinstance(said, Trial) else said

    assert rules_broken(tmp_path, lie) == {"false-safe"}


def test_a_pulse_after_a_stop_and_one_with_the_enclosure_open(tmp_path):
    def lie(operator, said):
        if isinstance(said, Trial) and said.number == 2:
            operator.judge.sent(m.Stop())
            operator.bench.on_gate.append(lambda _: operator.bench.faults.add(BenchFault.INTERLOCK_OPEN))
        return said

    assert rules_broken(tmp_path, lie) >= {"unlicensed", "interlock"}
