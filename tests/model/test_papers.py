"""Every tabled value of NEURON is met, and the verdicts on the papers are the known ones."""

from functools import cache

import pytest

from stimrig.model import papers
from stimrig.model.papers import kagan_coils, kagan_pulses, kagan_variants, squid, ye_axon, ye_soma
from stimrig.model.papers.claims import Claim

# These two take half a minute; benchmarks/papers.py runs them.
SLOW = (ye_axon.all_thresholds, ye_soma.all_blocks)
STUDIES = [study for paper in papers.PAPERS for study in papers.studies(paper, True) if study not in SLOW]
YES, PARTLY, NO = "reproduces", "in direction only", "does not reproduce"


@cache
def claims(study):
    return list(study())


@pytest.mark.parametrize("study", STUDIES, ids=lambda study: study.__name__)
def test_the_independent_values_are_met(study):
    assert any(claim.agrees for claim in claims(study))
    assert [claim for claim in claims(study) if claim.agrees is False] == []


@pytest.mark.parametrize(
    ("study", "text", "verdict"),
    [
        (kagan_coils.coils, "coil C2: resistance", YES),
        (kagan_coils.coils, "coil new: inductance", NO),
        (kagan_coils.simulated_thresholds, "coil C3", YES),
        (kagan_coils.simulated_thresholds, "coil F", NO),
        (kagan_coils.simulated_thresholds, "coil G", NO),
        (kagan_coils.living_thresholds, "I, coil E", YES),
        (kagan_coils.living_thresholds, "M, coil H", NO),
        (kagan_variants.tissues, "coil C1: threshold", NO),
        (kagan_pulses.truncation, "M: energy at 50 µs", YES),
        (kagan_pulses.truncation, "M: saving by truncation", PARTLY),
        (kagan_pulses.truncation, "I: site at 50 µs", NO),
        (kagan_pulses.whole_circuit, "50 µs: the fibres", YES),
        (squid.roth_basser, "threshold, 3 Ω", NO),
        (squid.roth_basser, "just above threshold: site", YES),
        (squid.cretu, "3 Ω, varied = gna: over", NO),
        (squid.cretu, "threshold at 1.75 Ω over", PARTLY),
        (ye_axon.activation, "threshold K", YES),
        (ye_axon.activation, "rest", NO),
        (ye_axon.sites, "shift on reversing", PARTLY),
        (ye_axon.real_pulse, "over the coil's K", NO),
        (ye_soma.firing, "spikes with the printed", NO),
        (ye_soma.firing, "spikes with the classic", YES),
        (ye_soma.limits, "5 Hz", YES),
        (ye_soma.limits, "a soma of 10 µm", NO),
    ],
)
def test_verdicts(study, text, verdict):
    assert next(claim for claim in claims(study) if claim.text.startswith(text)).verdict == verdict


def test_a_verdict_follows_the_computed_value():
    assert [Claim("", "V", value, None, 100).verdict for value in (91, 110, 112, None)] == [YES, YES, NO, NO]
    assert [Claim("", "V", value, 100).agrees for value in (100.9, 101.1, None)] == [True, False, False]
    assert Claim("", "V", 1, None).verdict is Claim("", "V", 1, None).agrees is None


def test_the_command_prints_the_three_values_and_draws(cli, tmp_path):
    done = cli("model", "papers", "Cretu", "--figures", tmp_path / "new", "--format", "svg")
    line = next(line for line in done.out.splitlines() if line.startswith("3 Ω, varied = none"))
    paper, computed, independent = map(float, line.split()[-6:-3])
    assert (done.code, paper, computed, independent) == (0, 37, pytest.approx(9904, rel=0.01), 9904)
    assert line.endswith(NO)
    assert "in the arm" in (tmp_path / "new" / "cretu.svg").read_text(encoding="utf-8")
    again = cli("model", "papers", "cretu", "--figures", tmp_path / "new", "--format", "svg")
    assert (again.code, again.out) == (2, "")


def test_a_missed_independent_value_fails_the_command(cli, monkeypatch):
    def wrong():
        yield Claim("a threshold", "V", float("nan"), 100, 100)

    monkeypatch.setattr(papers, "studies", lambda *_: [wrong])
    done = cli("model", "papers", "kagan", "--json")
    [claim] = done.json["claims"]
    assert (done.code, claim["computed"], claim["agrees"], claim["verdict"]) == (1, None, False, NO)
    assert "NOT MET" in cli("model", "papers", "kagan").out


def test_an_unknown_paper_is_refused(cli):
    done = cli("model", "papers", "kagen")
    assert done.code == 2
    assert '"kagan"' in done.err
