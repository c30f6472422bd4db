import pytest
from monkey import TIGHT, WIRINGS, Monkey, rig_named


@pytest.mark.parametrize("wiring", WIRINGS)
def test_random_commands_and_faults_break_no_rule(tmp_path, wiring):
    monkey = Monkey(rig_named(wiring), tmp_path / "s.h5", seed=1, steps=700)
    assert len(monkey.fired) > 10
    assert monkey.counts["Faulted"] > 2
    assert monkey.counts["Refused"] > 50
    assert list(map(str, monkey.breaches)) == []


@pytest.mark.parametrize("rule", TIGHT)
def test_a_tight_limit_holds(tmp_path, rule):
    monkey = Monkey(rig_named(rule), tmp_path / "s.h5", seed=2, steps=250, faults=False)
    assert monkey.fired
    assert list(map(str, monkey.breaches)) == []


@pytest.mark.parametrize("rule", TIGHT)
def test_the_judge_sees_a_tight_limit_of_which_the_engine_is_not_told(tmp_path, rule):
    loose, tight = rig_named(TIGHT[rule][0]), rig_named(rule)
    monkey = Monkey(loose, tmp_path / "s.h5", seed=2, steps=1000, faults=False, until=rule, limits_of=tight)
    assert rule in {breach.rule for breach in monkey.breaches}


def test_the_heat_of_each_stop_counts_against_the_dump_resistor(tmp_path):
    monkey = Monkey(rig_named("dump-power"), tmp_path / "s.h5", seed=22, steps=160)
    assert monkey.fired
    assert list(map(str, monkey.breaches)) == []
