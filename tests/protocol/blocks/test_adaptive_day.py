"""`in-vivo-day-adaptive` and its blocks, on the simulated animal's amplitudes."""

from dataclasses import replace

import numpy as np
import pytest
from adaptive_day import drifted, paired_change, pooled, position_loss
from animals import DURATIONS
from rig_in_process import blocks
from simulated_day import SimulatedDay

from stimrig.engine.dry_run import estimate_run
from stimrig.errors import InputError
from stimrig.protocol.file import load_protocol
from stimrig.protocol.steps import Reply
from stimrig.rig.config import load_rig

DAY = load_protocol("in-vivo-day-adaptive")
NAMED = {block.name: block for block in DAY.blocks}
MMAX, POSITION, CONTROL = (NAMED[name] for name in ("electrical maximum", "position", "first control"))
END = DAY.blocks.index(NAMED["last control"])


def errors(day, block, durations):
    trials = day.of(block)
    return pooled(day, trials, durations)[..., 0] / [day.truth(trials, each) for each in durations] - 1


def strongest(trials):
    return max(trial.set_voltage for trial in trials)


@pytest.fixture(scope="module")
def until_the_last_control():
    return SimulatedDay(3).run(*DAY.blocks[:END])


def test_its_limits_hold_in_any_animal_to_100_pulses_and_a_quarter_of_the_long_days_energy():
    rig = load_rig("simulated")
    short, long = (estimate_run(rig, each, timed=False) for each in (DAY, load_protocol("in-vivo-day")))
    assert short.pulses == 100
    assert sum(getattr(block, "max_energy", 0) for block in DAY.blocks) + 3 * 0.5 < long.energy / 4


def test_it_finds_the_position_and_both_coils_thresholds(until_the_last_control):
    day = until_the_last_control
    assert position_loss(day)[0] == 0
    assert np.median(np.abs(errors(day, "truncation", DURATIONS))) < 0.03
    assert np.abs(errors(day, "previous coil", (300e-6,))).max() < 0.1
    assert strongest(day.of("previous coil")) <= 263


@pytest.mark.parametrize("change", [0.0, 0.2])
def test_the_controls_measure_a_drift(until_the_last_control, change):
    day = drifted(until_the_last_control, [NAMED["last control"]], change)
    assert paired_change(day, day.of("first control"), day.of("last control")) == pytest.approx(
        change, abs=0.03
    )


def test_with_one_muscle_and_no_hook_the_new_coils_plateau_serves_the_previous_coil():
    day = SimulatedDay(7, rig="simulated-mydaq-alone").run(*DAY.blocks[:END])
    assert "not measured" in day.reports["electrical maximum"].summary
    trials = day.of("previous coil")
    full = day.animal.true_curves(day.guard.arrangement(trials[0].conditions), 300e-6)["LG"][1][-1]
    assert max(trial.amplitudes["LG"] for trial in trials) < 0.8 * full
    assert day.pool(trials).fit.muscles["LG"].maximum == pytest.approx(full, rel=0.1)


def test_it_finds_a_nerve_that_lies_off_the_middle():
    day = SimulatedDay(2).run(MMAX, POSITION)
    assert day.conditions.offset == pytest.approx(1e-3) == pytest.approx(day.animal.best_offset, abs=0.5e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "adaptive-position"},
        {"kind": "adaptive-control"},
        {"kind": "threshold-hunt", "start": "80 V"},
    ],
)
def test_a_block_stops_before_it_passes_its_energy(keys):
    (block,) = blocks(keys | {"duration": "300 us", "max_energy": "25 J"}).blocks
    assert 10 < sum(trial.energy for trial in SimulatedDay(1).run(MMAX, block).pulses) <= 25


def test_a_coil_that_recruits_part_of_the_muscle_keeps_its_own_plateau():
    day = SimulatedDay(3)
    day.coil_gain = 0.6
    pool = day.run(MMAX, POSITION, NAMED["truncation"]).pool(day.of("truncation"))
    shares = [
        pool.curve_fit(name).muscles[name].maximum / each for name, each in pool.reference.maxima.items()
    ]
    assert np.mean(shares) == pytest.approx(0.6, abs=0.05)


def test_a_threshold_above_the_strongest_pulse_is_not_made_up():
    day = SimulatedDay(3).run(MMAX, POSITION)
    trials = day.run(CONTROL.model_copy(update={"highest": 190.0})).of("first control")
    pool = day.pool(trials)
    assert not pool.out_of_reach("LG") and pool.out_of_reach("LG", 0.95)
    assert pool.status("LG") == "not_saturated" and "Mmax enters" in pool.notes("LG")[1]


def test_a_coil_that_is_too_weak_at_the_rigs_limit_is_told_by_that_voltage():
    day = SimulatedDay(13).run(*DAY.blocks[: DAY.blocks.index(NAMED["previous coil"])])
    day.threshold_gain = 1.05
    summary = day.run(NAMED["previous coil"]).reports["previous coil"].summary
    assert strongest(day.of("previous coil")) == 263 and summary.startswith("No muscle reached")
    assert "set to 263 V" in summary and "the rig's limits allow" in summary and "electrodes" not in summary


def test_an_animal_that_is_dead_from_the_start_gets_only_the_coil_checks():
    day = SimulatedDay(3)
    day.coil_gain = day.hook_gain = 0.0
    assert [trial.set_voltage for trial in day.run(*DAY.blocks).pulses] == [40, 40, 40]
    assert not day.reports["truncation"].ok and "hook electrode" in day.reports["truncation"].summary


def test_the_operator_may_go_on_where_only_the_hook_has_failed():
    day = SimulatedDay(3)
    day.hook_gain = 0.0
    day.answer = lambda question: Reply("Go on" if question.topic == "no-response" else question.choices[0])
    day.run(MMAX, POSITION, CONTROL)
    assert [question.topic for question in day.questions].count("no-response") == 1
    assert np.abs(errors(day, "first control", (50e-6,))).max() < 0.15


def test_a_coil_that_excites_nothing_in_any_position_climbs_only_once():
    day = SimulatedDay(3)
    day.coil_gain = 0.0
    day.run(MMAX, POSITION, CONTROL, NAMED["truncation"])
    assert {trial.block for trial in day.pulses} == {"position"} and not day.reports["position"].ok


@pytest.mark.parametrize("after", [0, 9])
def test_a_search_does_not_climb_after_an_animal_that_has_died(after):
    day = SimulatedDay(3).run(MMAX, POSITION)
    fire, last = day.fire, len(day.trials) + after

    def dying(step):
        day.coil_gain = 0.0 if len(day.trials) >= last else 1.0
        return fire(step)

    day.fire = dying
    dead = day.run(CONTROL).of("first control")[after:]
    threshold = np.mean(list(day.animal.true_voltage(day.guard.arrangement(day.conditions), 50e-6).values()))
    assert len(dead) <= 7 and strongest(dead) < 1.7 * threshold
    assert "no longer respond" in day.reports["first control"].summary


def test_a_misfire_leaves_no_position_untried():
    day = SimulatedDay(2).run(MMAX)
    fire, failed = day.fire, set()

    def first_in_each_place_fails(step):
        trial, place = fire(step), day.conditions.offset
        status = "ok" if place in failed else "misfire"
        failed.add(place)
        return replace(trial, status=status)

    day.fire = first_in_each_place_fails
    assert "No usable pulse" not in day.run(POSITION).reports["position"].summary
    assert day.conditions.offset == pytest.approx(1e-3) and len(day.pulses) <= POSITION.max_pulses


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"offsets": ["0 mm", "0 mm"]}, "each once"),
        ({"max_pulses": 6}, "at least 9 pulses"),
        ({"max_energy": "1 J"}, "first pulse alone"),
    ],
)
def test_a_position_search_that_cannot_work_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        estimate_run(load_rig("simulated"), blocks({"kind": "adaptive-position", "duration": "75 us"} | keys))
