"""Finding an import's window, and telling a curve that rises and falls from a noisy plateau."""

import argparse
import csv
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import stimrig
from stimrig.analysis.auto_window import find_window
from stimrig.analysis.measures import Window, amplitude
from stimrig.analysis.peaked import fit_peaked

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))
from made_sweeps import ARTEFACTS, SHAPES, sweeps

#: By folder: the file, its options, the channel, and the reference's column with its factor to mV.
RECORDINGS = {
    "monstim": ("sweeps.csv", {}, "1", "p2p_mV", 1),
    "mepfeatx": (
        "ID01.mat",
        {"rate": "3kHz", "stimulus_at": "50ms", "unit": "uV"},
        "meps",
        "p2p_meps_uV",
        1e-3,
    ),
    "spike2": ("physiology.smr", {"trigger": "Hreflex"}, "soleus", "p2p_mV_28_55ms", 1),
}
RECORDINGS_MADE, CURVES = 500, 400


def real_recordings(data):
    print("| Imported with no window | Window taken | Sweeps | Largest error against the reference |")
    print("|---|---|---|---|")
    for folder, (file, options, channel, column, factor) in RECORDINGS.items():
        with (data / folder / "reference.csv").open(encoding="utf-8") as key:
            rows = [row for row in csv.DictReader(key) if row.get("channel", channel) == channel]
        with tempfile.TemporaryDirectory() as scratch:
            stimrig.import_recording(data / folder / file, Path(scratch, "s.h5"), **options)
            analysis = stimrig.analyse(Path(scratch, "s.h5"))
        sizes = [row["amplitude_mv"] for row in stimrig.trial_rows(analysis) if row["channel"] == channel]
        error = np.abs(np.divide(sizes, [float(row[column]) * factor for row in rows]) - 1).max()
        print(f"| `{folder}` | {analysis.settings.window_of(channel)} | {len(sizes)} | {error * 100:.1f} % |")


def made_recording(rng):
    """What became of one recording: with a response, its strongest sweep is held against the true window."""
    artefact, onset = rng.choice(list(ARTEFACTS)), float(np.exp(rng.uniform(0, np.log(60))))
    onset = max(onset, {"blocked": 8, "none": 0, "spike": 0}.get(artefact, 2.5))
    length = float(np.clip(onset * rng.uniform(0.3, 2), 3, 25))
    size = 0 if rng.random() < 0.3 else np.exp(rng.uniform(np.log(0.5 if onset > 10 else 2), np.log(10)))
    made = sweeps(
        [(onset, length, size, rng.choice(list(SHAPES)))],
        artefact,
        rate=rng.choice([2e3, 4e3, 10e3, 25e3] if onset > 5 else [10e3, 25e3]),
        span=(rng.choice([-5, -20, -50]), 100),
        noise=rng.uniform(0.002, 0.03),
        hum=rng.choice([0, 0.05]),
        drift=rng.choice([0, 0.3]),
        count=rng.choice([10, 40]),
        seed=rng.integers(2**32),
    )
    found = find_window(made, Window())
    if not size:
        return "invented" if found.responds else "none"
    if not found.responds:
        return "missed"
    true = amplitude(made[-1], Window(0.96 * onset / 1e3, (1.04 * onset + length) / 1e3))
    return "right" if abs(amplitude(made[-1], found.window) / true - 1) < 0.1 else "off"


def made_recordings(rng):
    count = Counter(made_recording(rng) for _ in range(RECORDINGS_MADE))
    print(
        "\nMade recordings have one of nine artefacts, four shapes of wave of 0.5 to 10 mV at 1 to 60 ms, "
        f"and noise, hum and drift.\nOf {count['right'] + count['off'] + count['missed']} with a response, "
        f"{count['right']} have their strongest sweep within 10 % of its amplitude in the true window, "
        f"{count['off']} do not, and in\n{count['missed']} none was found. A response was claimed in "
        f"{count['invented']} of {count['invented'] + count['none']} that have none.\n"
    )


def peaked_curves(rng):
    def rise(x, midpoint, slope):
        return 1 / (1 + np.exp(-(x - midpoint) * slope))

    def called(x, floor, scatter):
        true = rise(x, 3.2, 2.8) * (floor + (1 - floor) * rise(x, 6.8, -1.6))
        drawn = (true * np.exp(scatter * rng.normal(size=len(x))) + 0.02 for _ in range(CURVES))
        return f"{np.mean([fit_peaked(x, y) is not None for y in drawn]) * 100:.1f} %"

    print(f"The share of {CURVES} made curves that are called `non_monotonic`:\n")
    print("| Levels × repeats | Plateau, 15 % scatter | Plateau, 30 % | Fall to half, 15 % | To zero, 15 % |")
    print("|---|---|---|---|---|")
    for levels, repeats in ((10, 1), (10, 3), (25, 1), (16, 4), (120, 1)):
        x = np.repeat(np.linspace(1, 10, levels), repeats)
        cells = [called(x, *case) for case in ((1, 0.15), (1, 0.3), (0.5, 0.15), (0, 0.15))]
        print(f"| {levels} × {repeats} | {' | '.join(cells)} |")


def real_curves(data):
    scans = stimrig.fit_table(data / "cmap-scans/scans.csv", "stimulus_mA", ["cmap_mV"], ["scan"])
    peaked = sum(fit["status"] == "non_monotonic" for fit in scans)
    print(f"\nOf the {len(scans)} human CMAP scans, {peaked} are called so.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data")
    data, rng = parser.parse_args().data, np.random.default_rng(4711)
    print("## Windows and peaked curves\n")
    real_recordings(data)
    made_recordings(rng)
    peaked_curves(rng)
    real_curves(data)


if __name__ == "__main__":
    main()
