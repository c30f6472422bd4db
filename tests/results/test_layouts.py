"""Tables as people keep them give the fit of the same numbers in a long table."""

import os

import numpy as np
import openpyxl
import pytest
from pytest import approx
from scipy.optimize import curve_fit

from stimrig.errors import InputError
from stimrig.results.table_statistics import table_statistics
from stimrig.results.tables import fit_table, strength_duration_table

X = np.arange(30, 70, 5)
NOISE = np.random.default_rng(3).normal(1, 0.05, (6, 8))
#: Three subjects with a plateau of 4, and three with one of 2.5.
Y = (NOISE * [top / (1 + np.exp(-0.3 * (X - mid))) for top, mid in [(4, 47)] * 3 + [(2.5, 53)] * 3]).round(3)
WIDTHS = np.array([0.2, 0.4, 0.6, 1.0])


def expected(x, y):
    return curve_fit(lambda x, a, b, c: a / (1 + np.exp(b * (x - c))), x, y, (3, -0.3, 50))[0]


def lines(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def parameters(fit):
    return [fit[key] for key in "ABC"]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "t.csv"

    return save


DOWN = lines(*([x, *row] for x, row in zip(X, Y.T, strict=True)))
REPLICATES = {
    "blanks": "Intensity (%),Control,,,Treated,,\n" + DOWN,
    "no last blanks": "Intensity,Control,,,Treated\n" + DOWN,
    "repeated": "Intensity,Control,Control,Control,Treated,Treated,Treated\n" + DOWN,
    "title and units": "Rat 3\n\nIntensity,Control,,,Treated,,\n%,mV,mV,mV,mV,mV,mV\n" + DOWN,
    "subcolumns": ",Control,,,Treated,,\nIntensity,Y1,Y2,Y3,Y1,Y2,Y3\n" + DOWN,
    "numbered": "Intensity,Control,,,Treated,,\n,1,2,3,1,2,3\n" + DOWN,
    "animals": "Intensity,Control,,,Treated,,\n,rat 1,rat 2,rat 3,rat 4,rat 5,rat 6\n" + DOWN,
    "no corner": ",Control,,,Treated,,\n" + DOWN,
    "european": ("Intensity,Control,,,Treated,,\n" + DOWN).replace(",", ";").replace(".", ","),
}


@pytest.mark.parametrize("layout", REPLICATES)
def test_replicates_side_by_side_are_pooled(cli, saved, layout):
    done = cli("fit", saved(REPLICATES[layout]), "--json")
    assert 'columns 2, 3, 4 are taken as replicates of "Control"' in done.err
    for fit, name, rows in zip(done.json["fits"], ("Control", "Treated"), (Y[:3], Y[3:]), strict=True):
        assert (fit["y"], fit["n"]) == (name, 24)
        assert parameters(fit) == approx(expected(np.tile(X, 3), rows.ravel()), rel=1e-4)


def test_merged_cells_and_prisms_excluded_values(cli, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Intensity (%MSO)", "Control", None, None, "Treated"])
    for x, row in zip(X.tolist(), Y.T.tolist(), strict=True):
        book.active.append([x, *row])
    book.active.merge_cells("B1:D1")
    book.active.merge_cells("E1:G1")
    book.active["B2"] = "9.5*"
    book.save(tmp_path / "a.xlsx")
    done = cli("fit", tmp_path / "a.xlsx", "--x", "Intensity", "--y", "Control", "--y", "Treated", "--json")
    control, treated = done.json["fits"]
    assert (control["n"], treated["n"]) == (23, 24) and "marked with *" in done.err
    assert parameters(control) == approx(expected(np.tile(X, 3)[1:], Y[:3].ravel()[1:]), rel=1e-4)


def test_columns_under_one_name_that_are_no_replicates(saved):
    muscles = saved(",Control,,,Treated,,\nIntensity,FDI,APB,ADM,FDI,APB,ADM\n" + DOWN)
    assert parameters(fit_table(muscles, y=["Treated FDI"])[0]) == approx(expected(X, Y[3]), rel=1e-4)
    assert fit_table(saved(REPLICATES["animals"]), "column 1", ["rat 2"])[0]["n"] == 8
    with pytest.raises(InputError, match="a mean, its scatter and N"):
        fit_table(saved("x,Control,,\n" + lines(*zip(X, Y[0], Y[1] / 9, [6] * 8, strict=True))))
    with pytest.raises(InputError, match='row 2, column "Control": "#DIV/0!" is not a number'):
        fit_table(saved(REPLICATES["blanks"].replace(f"30,{Y[0, 0]},", "30,#DIV/0!,")))
    with pytest.raises(InputError, match="more cells than the header"):
        fit_table(saved("x,y\n" + lines(*zip(X, Y[0], strict=True)).replace(".", ",")))


def test_blocks_side_by_side_keep_their_own_stimuli(saved):
    (fit,) = fit_table(saved("x,y,x,y\n" + lines(*zip(X, Y[0], X + 2, Y[1], strict=True))))
    assert parameters(fit) == approx(expected(np.r_[X, X + 2], Y[:2].ravel()), rel=1e-4)


def across(corner, heading, label="S{}"):
    rows = ([label.format(count), *row] for count, row in enumerate(Y, 1))
    return lines([corner, *map(heading.format, X)], *rows)


ACROSS = {
    "numbers": across("subject", "{}"),
    "percent": across("", "{}%"),
    "words": across("rat", "MEP {}%RMT", "{}"),
    "numbered subjects": across("Subject ID", "{}", "{}"),
    "title and mean": "Day 2\n,Intensity (%MSO)\n"
    + across("subject", "{}")
    + lines(["Mean", *Y.mean(axis=0)]),
    "european": across("subject", "{}.0 mA").replace(",", ";").replace(".", ","),
    "tabs": across("subject", "{}").replace(",", "\t"),
}


@pytest.mark.parametrize("layout", ACROSS)
def test_intensities_across_give_a_curve_for_each_row(cli, saved, layout):
    done = cli("fit", saved(ACROSS[layout]), "--json")
    assert "are taken as the levels of" in done.err and len(done.json["fits"]) == 6
    assert parameters(done.json["fits"][4]) == approx(expected(X, Y[4]), rel=1e-4)


def test_rows_across_are_pooled_by_a_column(saved):
    rows = ([f"S{count}", "ab"[count // 3], *row] for count, row in enumerate(Y))
    fits = fit_table(saved(lines(["subject", "group", *X], *rows)), "current:mA", ["MEP:mV"], ["group"])
    assert [(fit["group"], fit["n"], fit["x_unit"], fit["y_unit"]) for fit in fits] == [
        ({"group": name}, 24, "mA", "mV") for name in "ab"
    ]


@pytest.mark.parametrize(
    ("content", "advice", "count"),
    [
        (across("n", "{}", "{}"), "--x columns", 6),
        (across("rat", "I{}"), "--x columns", 6),
        (lines(X, *Y), "--x columns", 6),
        ("intensity,1,2,3,4,5,6\n" + DOWN, "--y columns", 1),
    ],
    ids=["numbers for labels", "words", "no labels", "numbered repeats"],
)
def test_an_ambiguous_layout_is_refused_with_advice_that_works(cli, saved, content, advice, count):
    refused = cli("fit", saved(content))
    assert refused.code == 2 and advice in refused.err
    fits = cli("fit", saved(content), *advice.split(), "--json").json["fits"]
    points = (X, Y[0]) if count > 1 else (np.tile(X, 6), Y.ravel())
    assert len(fits) == count and parameters(fits[0]) == approx(expected(*points), rel=1e-4)


def thresholds(rheobase, constant):
    return (rheobase * (1 + constant / WIDTHS)).round(6)


NERVES = lines(["median", *thresholds(2, 0.45)], ["ulnar", *-thresholds(1.5, 0.4)])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("nerve,0.2 ms,0.4 ms,0.6 ms,1.0 ms\n" + NERVES, []),
        ("nerve,200us,400 µs,0.6ms,1 ms\n" + NERVES, []),
        ("nerve,pw_200_us,pw_400_us,pw_600_us,pw_1000_us\n" + NERVES, []),
        ("Width (ms),0.2,0.4,0.6,1\n" + NERVES, []),
        ("nerve,0.2,0.4,0.6,1\n" + NERVES, ["--duration", "duration:ms"]),
        (
            "width_ms,a,,b,\n"
            + lines(*zip(WIDTHS, *[thresholds(2, 0.45)] * 2, *[thresholds(1.5, 0.4)] * 2, strict=True)),
            [],
        ),
    ],
    ids=["ms", "mixed", "words", "corner", "bare", "replicates"],
)
def test_strength_duration_of_widths_across(cli, saved, content, options):
    if options:
        assert options[1] in cli("strength-duration", saved(content)).err
    fits = cli("strength-duration", saved(content), *options, "--json").json["fits"]
    found = [fit[key] for fit in fits for key in ("rheobase", "time_constant_us")]
    assert found == approx([2, 450, 1.5, 400], rel=1e-5)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (ACROSS["numbers"], (None, None, None)),
        (ACROSS["percent"], (None, "intensity", "MEP")),
        (lines(["rat", *"abcdefgh"], *([f"S{n}", *row] for n, row in enumerate(Y))), (None, "columns", None)),
        (lines(X, *Y), (None, "columns", None)),
        ("intensity,a,b,c,d,e,f\n" + DOWN, ("columns", "intensity", None)),
        ("intensity,MEP,,,,,\n" + DOWN, (None, "intensity", "MEP")),
    ],
    ids=["numbers", "named", "words", "no labels", "subjects", "replicates"],
)
def test_repeated_measures_of_wide_tables(saved, content, options):
    residuals = Y - Y.mean(axis=0) - Y.mean(axis=1, keepdims=True) + Y.mean()
    ratio = 6 * Y.mean(axis=0).var(ddof=1) / ((residuals**2).sum() / 35)
    (anova,) = table_statistics(saved(content), *options).to_json()["anova"]
    assert anova["F"] == approx(ratio)


def test_a_subjects_muscles_are_not_averaged(saved):
    rows = (["FDI" if n < 3 else "APB", f"S{n % 3}", *row] for n, row in enumerate(Y))
    found = table_statistics(saved(lines(["muscle", "subject", *X], *rows)), None, None, None).to_json()
    assert [(each["group"], each["n"]) for each in found["anova"]] == [
        ({"muscle": m}, 3) for m in ("FDI", "APB")
    ]


def test_a_bad_cell_under_a_heading_is_named(saved):
    with pytest.raises(InputError, match=r'row 2.*"#DIV/0!" is not a number'):
        strength_duration_table(saved("nerve,2 ms,4 ms,6 ms,8 ms\n" + NERVES.replace("6.5", "#DIV/0!")))


def test_the_median_nerve_is_no_summary(saved):
    content = "nerve,0.2 ms,0.4 ms,0.6 ms,1 ms\n" + "".join(reversed(NERVES.splitlines(keepends=True)))
    assert [fit["group"]["nerve"] for fit in strength_duration_table(saved(content))] == ["ulnar", "median"]


def test_a_list_of_settings_is_not_taken_for_headings(saved):
    rows = zip("aaaa", WIDTHS, thresholds(2, 0.45), strict=True)
    content = lines(["Widths:", 200, 400], [], ["nerve", "width_ms", "threshold"], *rows)
    assert strength_duration_table(saved(content))[0]["rheobase"] == approx(2)


def test_blocks_of_headings_are_kept_apart(saved):
    names = ["", "Control", *[""] * 7, "Treated", *[""] * 7]
    fits = fit_table(saved(lines(names, ["rat", *X, *X], *([f"r{n}", *Y[n], *Y[n + 3]] for n in range(3)))))
    assert fits[1]["group"] == {"rat": "r0", "block": "Treated"}
    assert parameters(fits[1]) == approx(expected(X, Y[3]), rel=1e-4)


def test_percent_signs_in_the_cells(saved):
    content = "Intensity (%RMT),MEP (mV)\n" + lines(*((f"{x}%", y) for x, y in zip(X, Y[0], strict=True)))
    (fit,) = fit_table(saved(content), "Intensity", ["MEP"])
    assert parameters(fit) == approx(expected(X, Y[0]), rel=1e-4) and fit["x_unit"] == "%RMT"


@pytest.mark.parametrize("method", ["fit", "interpolation"])
def test_negative_currents_give_the_mirror_image(saved, method):
    x = np.arange(4.0, 25)
    waves = 5 * np.exp(-(((x - 11) / 3.5) ** 2)), 10 / (1 + np.exp(-0.7 * (x - 15)))
    positive, negative = (
        fit_table(
            saved("I_mA,H_mV,M_mV\n" + lines(*zip(sign * x, *waves, strict=True))),
            y=["H", "M"],
            method=method,
        )
        for sign in (1, -1)
    )
    reflex = positive[0]
    assert (reflex["status"], reflex["peak"], reflex["peak_at"]) == (
        "non_monotonic",
        approx(5),
        approx(11, abs=0.1),
    )
    assert reflex["criterion"] == approx(11 - 3.5 * np.log(5) ** 0.5, rel=0.02)
    for ours, theirs in zip(negative, positive, strict=True):
        assert ours["notes"] == theirs["notes"] and ours["hmax_mmax"] == approx(theirs["hmax_mmax"])
        assert ours["criterion"] == approx(-theirs["criterion"])
    assert parameters(negative[1]) == approx([10, 0.7, -15])


def mem_rows(label, *columns):
    return "".join(
        f"{f'{label}.{count}':20}"
        + "".join(f"\t {f'{value:.7g}'.removeprefix('0'):19}" for value in row)
        + "\n"
        for count, row in enumerate(zip(*columns, strict=True), 1)
    )


SCAN, PERCENT = np.linspace(12, 4, 21), np.arange(2, 100, 6)
MEM = (
    "File:   \tdemo.QZD\nName:   \tMüller, 3\nS/R sites:  \tMedian Wr-APB\nComments:\n\n"
    " STIMULUS-RESPONSE DATA (2.4-1.9m)\n\nValues are those recorded\n\n"
    " Max CMAP  .2 ms =  61.3 uV\n Max CMAP  1 ms =  5.5 mV\n\n    \t% Max      \tStimulus(2)\n"
    + mem_rows("SR", PERCENT, 5 + np.log(PERCENT / (100 - PERCENT)) / 2)
    + "\n  CHARGE DURATION DATA (2.4-3.5m)\n\n\tDuration (ms)\t Threshold (mA)\tThreshold charge (mA.mS)\n"
    + mem_rows("QT", WIDTHS, thresholds(2, 0.45), WIDTHS * thresholds(2, 0.45))
    + "\n  RECOVERY CYCLE DATA (11-15m)\n\n  \tInterval (ms) \t  Threshold change (%)\nRC1.1\t 3.2\t 4.9\n"
    + "\nM-SCAN DATA (0-1m)\nScanpts: 1, 2, 20, 21\nStim. (mA)  \tAmp. (mV)\n"
    + mem_rows("MS", SCAN, 6 / (1 + np.exp(-1.5 * (SCAN - 8))))
    + "\n  DERIVED EXCITABILITY VARIABLES\n\n 3.     \t0.45   \tStrength-duration\\time constant (ms)\n"
)


@pytest.mark.parametrize(
    "content",
    [
        MEM.replace("\n", "\r\n").encode("cp1252"),
        MEM.replace("Müller", "ラット、").encode("shift_jis"),
        MEM.replace("\t", " ").encode("utf-16"),
        MEM.replace("\t", ","),
    ],
    ids=["windows", "japanese", "spaces", "commas"],
)
def test_qtracs_sections(cli, saved, content):
    path = saved(content)
    scan = cli("fit", path, "--json")
    assert parameters(scan.json["fits"][0]) == approx([6, -1.5, 8], rel=1e-4)
    assert "M-scan data are used" in scan.err and '"Response (% Max)"' in scan.err
    assert parameters(fit_table(path, y=["Response (% Max)"])[0]) == approx([100, -2, 5], rel=1e-4)
    assert parameters(fit_table(path, y=["CMAP"])[0]) == approx([5.5, -2, 5], rel=1e-4)
    (law,) = strength_duration_table(path)
    assert (law["rheobase"], law["time_constant_us"], law["rheobase_unit"]) == (approx(2), approx(450), "mA")


def test_a_qtrac_file_without_the_section_names_those_it_has(saved):
    with pytest.raises(
        InputError, match="no rows labelled QT or SD; its sections are STIMULUS-RESPONSE DATA"
    ):
        strength_duration_table(saved(MEM[: MEM.index("  CHARGE")]))


def test_qtracs_older_sections(cli, saved):
    curve = "".join(f"SR.{n}\t {n}\t {5 + n / 50}\t {2 + n / 50}\n" for n in range(10, 100, 10))
    path = saved(
        " STIMULUS-RESPONSE DATA\n Max CMAP  .2 ms =  4.6 mV\n Max CMAP  1 ms =  4.7 mV\n"
        f"\t% Max\tStimulus(1)\tStimulus(2)\n{curve}  STRENGTH-DURATION DATA\n"
        "\t%CMAP\tThreshold(1)\tThreshold(2)\nSD.3\t 30\t 5\t 2.5\nSD.4\t 40\t 6\t 2.8\nSD.5\t 50\t 7\t 3\n"
    )
    (law,) = strength_duration_table(path)
    assert (law["rheobase"], law["time_constant_us"]) == approx((2, 400))
    assert '--x "Stimulus 1 (mA)"' in cli("fit", path).err
    assert fit_table(path, "Stimulus 1 (mA)")[0]["C"] == approx(6, abs=0.1)


@pytest.mark.parametrize("header", ["I,T 1,T 2,T 3,Mean,SD,n\n", "I,MEP (mV),,,,,\n,1,2,3,mean,S.E.M.,N\n"])
def test_summaries_are_no_replicates(cli, saved, header):
    rows = ([x, *row, row.mean(), row.std(), 3] for x, row in zip(X, Y[:3].T, strict=True))
    done = cli("fit", saved(header + lines(*rows)), "--x", "I", "--y", "columns", "--json")
    assert parameters(done.json["fits"][0]) == approx(expected(np.tile(X, 3), Y[:3].ravel()), rel=1e-3)
    assert "left out, as summaries" in done.err


def test_labels_written_once_for_each_group(saved):
    rows = [
        ["" if at or repeat else name, "" if repeat else x, Y[first + repeat, at]]
        for name, first in (("S1", 0), ("S2", 3))
        for at, x in enumerate(X)
        for repeat in range(3)
    ]
    fits = fit_table(saved("Subject,Intensity,MEP\n" + lines(*rows)), by=["Subject"])
    for fit, own in zip(fits, (Y[:3], Y[3:]), strict=True):
        assert parameters(fit) == approx(expected(np.tile(X, 3), own.ravel()), rel=1e-3)
    gap = [["" if x == 45 else x, y] for x, y in zip(X, Y[0], strict=True)]
    assert fit_table(saved("Intensity,MEP\n" + lines(*gap)))[0]["n"] == 7


def test_a_real_reflex(shared):
    path = shared / "data" / "lab-files" / "real" / "RecruitmentCurveFitting" / "example-data1.txt"
    (between,), (fitted,) = (fit_table(path, y=["H"], method=method) for method in ("interpolation", "fit"))
    assert (between["status"], between["criterion"]) == ("non_monotonic", approx(1.63, abs=0.005))
    assert (fitted["criterion"], fitted["criterion_method"]) == (between["criterion"], "interpolation")
    assert fitted["criterion_ci"][0] < 1.63 < fitted["criterion_ci"][1]


TOKENS = [
    b"",
    b"0",
    b"-",
    b"1e999",
    b"*",
    b"%",
    b" ms",
    b",",
    b",,,",
    b";",
    b"\t",
    b'"',
    b"\n",
    b"\nQT.1",
    "²".encode(),
]
FUZZED = [
    MEM,
    REPLICATES["numbered"],
    REPLICATES["subcolumns"],
    ACROSS["title and mean"],
    "n,2us,4us,6us,9us\n" + NERVES,
]


@pytest.mark.timeout(0)
@pytest.mark.parametrize("sample", range(len(FUZZED)))
def test_fuzzed_tables_are_analysed_or_refused(saved, sample):
    """Set STIMRIG_FUZZ to the number of files per sample for a long run."""
    rng, outcomes = np.random.default_rng(sample), set()
    analyses = [
        strength_duration_table,
        lambda path: table_statistics(path, None, None, None),
        lambda path: table_statistics(path, None, "columns", None),
        lambda path: fit_table(path, "columns" if rng.random() < 0.3 else None, method="interpolation"),
    ]
    for count in range(int(os.environ.get("STIMRIG_FUZZ", 24))):
        data = FUZZED[sample].encode()
        for _ in range(rng.integers(1, 5)):
            at = rng.integers(min(len(data), rng.choice([80, len(data)])) + 1)
            rest = b"" if rng.random() < 0.05 else data[at + rng.choice([0, 1, 3, 20]) :]
            data = data[:at] + TOKENS[rng.integers(len(TOKENS))] + rest
        try:
            outcomes.add(bool(analyses[count % 4](saved(data))))
        except InputError as error:
            assert "t.csv" in str(error)
            outcomes.add(False)
    assert outcomes == {True, False}


def test_a_mean_is_no_level_but_the_median_nerve_is(cli, saved):
    def levels(names, *columns):
        path = saved(lines(["rat", *names], *zip("abcdefgh", *columns, strict=True)))
        return cli("stats", path, "--within", "columns", "--json").json["anova"][0]["df1"] + 1

    pair = Y[[0, 3]]
    assert levels(["before", "after", "Mean", "SD"], *pair, pair.mean(axis=0), pair.std(axis=0)) == 2
    assert levels(["ulnar", "radial", "median"], *pair, 2 * Y[1]) == 3
