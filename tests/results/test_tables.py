import math

import numpy as np
import pytest

from stimrig.results.table_statistics import table_statistics
from stimrig.results.tables import fit_table, strength_duration_table

ROWS = [
    (muscle, x, round(top / (1 + math.exp(-0.02 * (x - 350))), 9))
    for muscle, top in (("Sol", 2.5), ("TA", 7.25))
    for x in range(100, 701, 50)
]
FIT = ["--x", "current", "--y", "amplitude", "--by", "muscle"]
WIDTHS = "Width (us),threshold_mA\n100,6\n200,4\n400,3\n"
REPEATED = "rat,coil,energy_j\na,new,1\na,old,3\nb,new,2\nb,old,5\nc,new,4\nc,old,8\n"
STATS = ["--subject", "rat", "--within", "coil", "--value", "energy_j"]


def text(rows=ROWS, header="muscle,current_uA,amplitude_mV"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "content",
    [
        text(),
        text().replace(",", ";").replace(".", ",").encode("cp1252"),
        text(header="MUSCLE,Current (µA),Amplitude [mV]").replace(",", "\t").encode("utf-16"),
        "Recruitment, rat 4\r\n\r\n" + text().replace("\n", "\r\n\r\n"),
        text(ROWS[:1] + ROWS[:0:-1]),
    ],
    ids=["clean", "decimal comma", "utf-16", "title", "unsorted"],
)
def test_a_table_as_people_save_it(cli, saved, content):
    fits = cli("fit", saved(content), *FIT, "--json").json["fits"]
    found = np.array([[fit[key] for key in ("A", "B", "C", "criterion")] for fit in fits])
    assert found == pytest.approx(np.array([[a, -0.02, 350, 350 - math.log(4) / 0.02] for a in (2.5, 7.25)]))
    assert fits[0]["criterion_of"] == "A"


def test_empty_cells_are_skipped_and_counted(cli, saved):
    outcome = cli("fit", saved(text([*ROWS, ("TA", 325, ""), ("TA", "", 1)])), *FIT, "--json")
    assert outcome.json["fits"][1]["n"] == 13
    assert "skipped 2 rows" in outcome.err


def test_the_trial_table_is_fitted_without_its_misfires(saved):
    rows = [("ok", *row[1:]) for row in ROWS[:13]] + [(status, 700, 0) for status in ("misfire", "aborted")]
    (fit,) = fit_table(saved(text(rows, "status,energy_j,amplitude_mv")))
    assert (fit["n"], fit["A"]) == (13, pytest.approx(2.5))


def test_strength_duration_defaults_to_weiss_in_the_columns_unit(cli, saved):
    (fit,) = cli("strength-duration", saved(WIDTHS), "--json").json["fits"]
    assert (fit["method"], fit["rheobase"], fit["time_constant_us"]) == (
        "weiss",
        pytest.approx(2),
        pytest.approx(200),
    )
    (fit,) = strength_duration_table(saved(WIDTHS.replace(" (us)", "")), "width:ms", "threshold")
    assert fit["time_constant_us"] == pytest.approx(200e3)


def test_a_poorly_known_time_constant_is_called_so(saved):
    assert strength_duration_table(saved(WIDTHS))[0]["notes"] == []
    assert "poorly known" in strength_duration_table(saved(WIDTHS.replace("200,4", "200,5")))[0]["notes"][0]


def test_waveforms_recorded_backwards_give_the_same_membrane(saved):
    levels = saved(text([(w, 2 / -math.expm1(-w / 80)) for w in (40, 100, 200)], "width_us,threshold"))
    for sign in (1, -1):
        rows = [(t + 0.5, *(sign * (0 <= t < w) for w in (40, 100, 200))) for t in range(-5, 250)]
        fields = saved(text(rows, "time_us,pw40us,100 µs,0.2ms"), "fields.csv")
        (fit,) = strength_duration_table(levels, waveforms=fields)
        assert (fit["rheobase"], fit["time_constant_us"]) == pytest.approx((2, 80), rel=0.02)


def test_stats_names_the_subject_it_drops(cli, saved):
    found = cli("stats", saved(REPEATED + "d,new,7\nd,old,\n"), *STATS, "--json").json
    assert (found["anova"][0]["F"], found["t_tests"][0]["difference"]) == pytest.approx((27, -3))
    assert found["dropped"] == [{"subject": "d", "from": "the ANOVA", "reason": "no energy_j at coil old"}]


def test_a_mistyped_level_costs_one_subject_and_not_all(saved):
    found = table_statistics(saved(REPEATED + "d,nwe,7\nd,old,9\n"), "rat", "coil", "energy_j")
    assert (found.anova[0]["F"], [row["subject"] for row in found.dropped]) == (pytest.approx(27), ["d"])
    assert "nwe" in found.notes[0]


def test_stats_averages_repeats(saved):
    found = table_statistics(saved(REPEATED + "a,New,0\na,new,2\n"), "rat", "coil", "energy_j")
    assert found.anova[0]["F"] == pytest.approx(27)
    assert found.notes == ["A subject's repeats at one level are averaged."]


@pytest.mark.parametrize(
    ("command", "content", "options", "words"),
    [
        ("fit", text(), ["--y", "force"], "its columns are muscle, current_uA, amplitude_mV"),
        ("fit", text([*ROWS, ("TA", 5, "big")]), FIT, "row 28"),
        ("fit", "a,b,c\n1,2,3\n2,3,4\n", [], "--x and --y"),
        ("fit", text(), ["--window", "2ms:9ms"], "applies to a session"),
        ("fit", "", [], "empty"),
        ("fit", text([("", *row[1:]) for row in ROWS]), FIT, '"muscle" is empty'),
        ("fit", b"\x89HDF\r\n\x1a\n cut off", [], "table.csv"),
        ("strength-duration", WIDTHS.replace(" (us)", ""), [], "has no unit"),
        ("strength-duration", WIDTHS + "0,9\n", [], "row 5"),
        ("strength-duration", WIDTHS, ["--method", "waveform"], "--waveforms"),
        ("stats", REPEATED, [], "--subject COL"),
        ("stats", "rat,coil,energy_j\na,new,1\na,old,3\n", STATS, "two or more subjects"),
        ("trials", text(), [], "no stimrig session"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(cli, saved, command, content, options, words):
    outcome = cli(command, saved(content), *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err
