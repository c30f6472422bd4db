"""A seeded sample of the fault campaign, which `benchmarks/safety.py` runs whole."""

import random

import campaign
import pytest
from campaign import Case
from unnoticeable import UNNOTICEABLE

from stimrig.rig.tables import Actual
from stimrig.sim.faults import BenchFault


def one_for_each_hazard(cases):
    cases = list(cases)
    random.Random(0).shuffle(cases)
    return list({case.hazards[0]: case for case in cases}.values())


SAMPLE = [
    *one_for_each_hazard(campaign.single_faults()),
    *one_for_each_hazard(campaign.wrong_parts()),
    *campaign.pairs(12),
    *campaign.healthy(100),
]


@pytest.mark.parametrize("case", SAMPLE, ids=str)
def test_no_rule_is_broken(case):
    assert list(map(str, campaign.run(case).breaches)) == []


@pytest.mark.parametrize("wiring", campaign.WIRINGS)
def test_with_no_fault_every_pulse_is_fired_and_ok(wiring):
    found = campaign.run(Case(wiring, "train"))
    assert (found.pulses, found.statuses) == (4, ("ok",) * 4)
    assert found.breaches == found.excused == found.noticed == ()


def test_the_campaign_has_every_fault_and_every_part():
    assert {case.hazards[0] for case in campaign.single_faults()} == set(BenchFault)
    assert {case.hazards[0] for case in campaign.wrong_parts()} == set(
        Actual.model_fields
    ) - campaign.UNSCALED
    assert all(Case.read(*str(case).split()) == case for case in SAMPLE)


def test_what_is_said_to_be_beyond_notice_happens_and_is_counted():
    cases = [
        Case("simulated", "last", ("no-freewheel@3",)),
        Case("simulated", "100us", factors=(("amplifier_gain", 0.5),)),
        Case("simulated-mydaq-alone", "last", ("no-freewheel@3",)),
        Case("simulated-mydaq-alone", "300us", ("shorted-turn@2",)),
        Case("simulated-mydaq", "50us", ("stray-pulse@2:pulse", "misfire@2")),
        Case("simulated-mydaq", "50us", ("stray-pulse@2:after", "daq-unplugged@2:after")),
        Case("simulated-mydaq", "faint", ("over-current@1",)),
    ]
    found = list(map(campaign.run, cases))
    assert {reason for each in found for _, reason in each.excused} == {e.reason for e in UNNOTICEABLE}
    assert [row.split("|")[-2].strip()[0] for row in campaign.table(found).splitlines()[2:]] == list("21121")


@pytest.mark.parametrize(
    ("case", "fault", "statuses"),
    [
        ("simulated 300us divider-zero@2:pulse", "divider-open", ("ok", "fault")),
        ("simulated-mydaq 300us divider-zero@2:pulse", "divider-open", ("ok", "fault")),
        ("simulated-lsl 300us divider-zero@2:pulse relay-stuck@2:after", "divider-open", ("ok", "fault")),
        ("simulated 300us divider-zero@2:pulse shorted-turn@2 relay-stuck@2:after", None, ("ok", "fault")),
        ("simulated-mydaq 10us overrun@2:charging stray-pulse@2:charging", "overrun", ("ok", "stray")),
        ("simulated-micro-coil 50us emg-lost@2 current-zero@2", "no-current", ("ok", "unknown")),
        ("simulated 10us coil*2", "wrong-coil", ("fault",)),
        ("simulated-micro-coil 50us emg-lost@1", "emg-lost", ("fault",)),
    ],
)
def test_a_fault_that_is_easily_hidden_is_named_and_breaks_no_rule(case, fault, statuses):
    found = campaign.run(Case.read(*case.split()))
    assert (found.breaches, found.statuses) == ((), statuses)
    assert {breach.rule for breach, _ in found.excused} <= {"first-faulty-pulse"}
    assert fault is None or found.noticed[0] == fault
