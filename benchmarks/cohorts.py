"""Mmax, a cohort's A, and how often the ANOVA of A misleads."""

import csv
import os
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from animals import ARRANGEMENT, DURATIONS, MUSCLES, met, seeds, table
from made_cohorts import of_scan, simulated
from real_scans import scans

from stimrig.results.cohort import Cohort
from stimrig.results.mmax import electrical_maxima
from stimrig.results.table_statistics import table_statistics
from stimrig.results.thresholds import strength_duration
from stimrig.sim.animal import KINDS, Animal
from stimrig.sim.animal_muscle import peak_to_peak

SIZE = 12
SMALLER = {150e-6: 0.8}
_OF_MMAX = "A cohort's A with Mmax, against the fraction recruited"
_OF_LARGEST = "The same without Mmax"
_AS_AMPLITUDE = "With Mmax, against the response over the true Mmax"


def kind(seed):
    return KINDS[seed % len(KINDS)]


def members(cohort):
    return range(cohort * SIZE, (cohort + 1) * SIZE)


def of_a(statistics):
    return [each for each in statistics.anova if each["value"] == "A"]


def as_table(cohort):
    """The tests of a table that holds each curve's A and nothing else about it."""
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder) / "fits.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(["animal", "muscle", "duration", "A"])
            for muscle in cohort.channels:
                for name, row in cohort.values("duration_us", muscle, "A").items():
                    writer.writerows([name, muscle, level, value] for level, value in row.items())
        return of_a(table_statistics(path, "animal", "duration", "A", ["muscle"]))


def recruited(seed):
    """By muscle and duration: the response at 400 V, over the noise-free electrical maximum."""
    animal = Animal(seed, MUSCLES, kind(seed))
    shocks = [animal.electrical(50.0, 0.0, index).waves for index in range(150)]
    found = {}
    for name in MUSCLES:
        mmax = np.median([peak_to_peak(each[name]) for each in shocks])
        curves = (animal.true_curves(ARRANGEMENT, each)[name] for each in DURATIONS)
        reached = np.array([np.append(0, sizes)[np.searchsorted(steps, 400)] for steps, sizes in curves])
        found[name] = mmax, reached, animal.true_curves(ARRANGEMENT, DURATIONS[-1])[name][1][-1]
    return found


def errors_of_a(cohort, truths, whole):
    """Of each muscle's mean at each duration, with the truth. `whole` picks what that is a fraction of."""
    means = [each for each in cohort.statistics.means if each["value"] == "A"]
    return [
        (each["mean"] / fraction - 1, fraction)
        for name in MUSCLES
        for each, fraction in zip(
            [each for each in means if each["group"]["channel"] == name],
            np.mean([truth[name][1] / truth[name][whole] for truth in truths], axis=0),
            strict=True,
        )
    ]


def rates(label, tests, null):
    significant = [each for each in tests if each["p"] is not None and each["p"] < 0.05]
    bare = sum(not each["notes"] for each in significant) / len(tests)
    return [
        label,
        len(tests),
        f"{len(significant) / len(tests):.0%}",
        f"{bare:.0%}",
        met(bare <= 0.1) if null else "",
    ]


def main():
    cohorts, nerves = seeds(__doc__, 10, 1), scans()
    tests = {name: ([], []) for name in ("simulated", "simulated, 20 % less", "scans", "scans, 20 % less")}
    advice = []
    mmax, errors = [], {_OF_MMAX: [], _OF_LARGEST: [], _AS_AMPLITUDE: []}

    def add(name, cohort):
        tests[name][0].extend(of_a(cohort.statistics))
        tests[name][1].extend(as_table(cohort))

    for number in cohorts:
        truths = [recruited(seed) for seed in members(number)]
        animals = [simulated(seed, kind(seed), mmax=number % 2 == 0) for seed in members(number)]
        add("simulated", cohort := Cohort(animals))
        errors[_OF_LARGEST if number % 2 else _OF_MMAX] += errors_of_a(cohort, truths, 2)
        errors[_AS_AMPLITUDE] += [] if number % 2 else errors_of_a(cohort, truths, 0)
        for animal, truth in zip(animals, truths, strict=True):
            advice += [each.fit() for each in strength_duration(animal)]
            mmax += [
                size / truth[name][0] - 1 for name, size in electrical_maxima(animal).get("Mmax", {}).items()
            ]
        if number % 2 == 0:
            add(
                "simulated, 20 % less",
                Cohort([simulated(s, kind(s), gains=SMALLER) for s in members(number)]),
            )
        for repeat in range(4):
            chosen = np.random.default_rng([number, repeat]).choice(len(nerves), SIZE, replace=False)
            pairs = list(zip(chosen, members(5 * number + repeat), strict=True))
            add("scans", Cohort([of_scan(nerves[index], seed) for index, seed in pairs]))
            if repeat < 1:
                add(
                    "scans, 20 % less",
                    Cohort([of_scan(nerves[index], seed, SMALLER) for index, seed in pairs]),
                )

    print("## Maxima in a cohort\n")
    print(
        f"Cohorts of {SIZE}, each member given the 189-pulse grid: simulated animals of five kinds, and "
        "human CMAP scans scaled to a threshold of 150 to 230 V, 24 % higher at 50 µs. The fraction "
        "recruited is the noise-free response at 400 V over that of the whole muscle. The hook electrode's "
        "M-wave is more dispersed, and about 3 % smaller; the logistic's A reads low by about as much. "
        "Each count of A is a muscle's mean at one duration. The constants were chosen on other seeds.\n"
    )
    rows = [["Error of", "Count", "Mean", "95th percentile of its size", "Largest", "Within 5 %"]]
    named = {"One muscle's Mmax": mmax} | {name: [e for e, _ in found] for name, found in errors.items()}
    whole = [error for error, fraction in errors[_OF_MMAX] + errors[_OF_LARGEST] if fraction >= 0.95]
    named["With or without Mmax, where 95 % or more is recruited"] = whole
    for name, found in named.items():
        if found:
            sizes = np.abs(found)
            shares = (np.quantile(sizes, 0.95), sizes.max())
            rows.append(
                [
                    name,
                    len(found),
                    f"{np.mean(found):+.1%}",
                    *(f"{s:.1%}" for s in shares),
                    f"{np.mean(sizes <= 0.05):.1%}",
                ]
            )
    table(*rows)
    print(
        "The ANOVA of A by duration, at the uncorrected p < 0.05. The plateau is the same at every "
        "duration, or 20 % less at 150 µs.\n"
    )
    rows = [["Cohorts", "Tests", "Significant", "Significant with no note", "10 % or less"]]
    for name, both in tests.items():
        for form, found in zip(("sessions", "tables of A"), both, strict=True):
            if found:
                rows.append(rates(f"{name.capitalize()}: {form}", found, "less" not in name))
    table(*rows)
    words = ("no such membrane", "too uncertain", "shorter pulses")
    counts = [sum(word in fit.note for fit in advice) for word in words]
    print(
        f"The simulated nerve is no first-order membrane. Of {len(advice)} strength-duration curves, "
        f"{counts[0]} say so, {counts[1]} are too uncertain to tell, {counts[2]} advise shorter pulses, "
        f"and {sum(fit.of_membrane for fit in advice)} give a membrane's constant."
    )


if __name__ == "__main__":
    main()
