from dataclasses import replace

import numpy as np
import pytest
from made_sessions import NEW, Made
from scipy import stats

from stimrig.results.analysis import analyse
from stimrig.results.cohort import ALL_MUSCLES, Cohort

WIDTHS = (50e-6, 100e-6, 300e-6)


def rats(count=3):
    return [Made(f"rat {n}", 110 + 12 * n, {"LG": 4e-3 * (n + 1), "TA": 3e-3}, seed=n) for n in range(count)]


def find(records, value, channel, **others):
    wanted = {"value": value, "group": {"channel": channel}} | others
    (record,) = (each for each in records if wanted.items() <= each.items())
    return record


def cohort(animals):
    return Cohort([analyse(each.session()) for each in animals])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    return [rat.day(1.3 if rat.seed == 3 else 1).save(folder / f"{rat.seed}.h5") for rat in rats(4)]


def test_stats_of_sessions_against_the_closed_form(cli, files):
    found = cli("stats", *files, "--json").json
    assert [row["verdict"] for row in found["controls"]] == ["accepted"] * 3 + ["rejected"]
    (dropped,) = found["dropped"]
    assert dropped["subject"] == "rat 3"
    assert "+30.0 %" in dropped["reason"]

    criteria = np.array([[rat.criterion(width) for width in WIDTHS] for rat in rats()])
    test = find(found["t_tests"], "criterion", ALL_MUSCLES, first=50, second=300)
    expected = stats.ttest_rel(criteria[:, 0], criteria[:, 2])
    assert (test["n"], test["t"], test["p"]) == pytest.approx(
        (3, expected.statistic, expected.pvalue), rel=0.02
    )

    middles = np.array([[rat.midpoint(width) for width in WIDTHS] for rat in rats()])
    residual = middles - middles.mean(axis=0) - middles.mean(axis=1, keepdims=True) + middles.mean()
    anova = find(found["anova"], "C", "LG")
    assert anova["F"] == pytest.approx(
        3 * middles.mean(axis=0).var(ddof=1) / (np.sum(residual**2) / 4), rel=0.01
    )
    assert (anova["df1"], anova["df2"], len(found["anova"])) == (2, 4, 6)

    assert found["normalised_to"] == "electrical maximum"
    assert find(found["means"], "A", "LG", level=50)["mean"] == pytest.approx(1, rel=1e-3)
    last = find(found["binned"], "amplitude", "LG", level=300)["bins"][-1]
    assert (last["mean"], last["n"]) == pytest.approx((1, 3), rel=1e-3)


def test_a_rejected_animal_can_be_kept(cli, files):
    assert cli("stats", *files, "--keep-rejected", "--json").json["anova"][0]["n"] == 4


def test_the_text_says_whom_it_dropped_and_why(cli, files):
    out = cli("stats", *files).out
    assert "rat 3   everything    rejected by its controls" in out
    assert "Greenhouse-Geisser" in out


def test_an_animal_counts_once(cli, files):
    outcome = cli("stats", files[0], files[1], files[0])
    assert outcome.code == 2
    assert "the same recording" in outcome.err


def test_one_animal_gives_no_tests(cli, files):
    found = cli("stats", files[0], "--json").json
    assert (found["anova"], found["t_tests"]) == ([], [])
    assert "Tests need two or more animals." in found["notes"]


def test_a_missing_duration_drops_the_animal_only_where_it_is_needed():
    found = cohort(rat.block(WIDTHS[rat.seed == 0 :]) for rat in rats()).statistics
    assert find(found.anova, "C", "LG")["subjects"] == ["rat 1", "rat 2"]
    assert [find(found.t_tests, "criterion", "LG", first=first)["n"] for first in (50, 100)] == [2, 3]
    assert {(row["subject"], row["reason"]) for row in found.dropped} == {("rat 0", "no curve at 50 µs")}


def test_a_silent_muscle_is_left_out_of_the_mean_of_muscles():
    animals = rats()
    animals[0].maxima["TA"] = 0.0
    found = cohort(rat.block() for rat in animals)
    assert found.normalised_to == "largest response"
    assert find(found.statistics.t_tests, "criterion", ALL_MUSCLES, first=50)["n"] == 3
    assert "no response at 50 µs" in found.statistics.dropped[0]["reason"]


def test_coils_and_durations_are_each_compared():
    animals = [
        rat.block().block([300e-6], block="Old", conditions=replace(NEW, coil="old"), shift=2)
        for rat in rats()
    ]
    found = cohort(animals)
    assert list(found.designs) == ["duration_us", "coil"]
    test = find(found.statistics.t_tests, "criterion", "LG", first="new", second="old")
    assert test["difference"] == pytest.approx(-np.mean([rat.criterion(300e-6) for rat in animals]), rel=1e-3)
