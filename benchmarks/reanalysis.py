"""Opening and re-analysing a long session, and following one as it grows."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from stimrig.analysis.measures import Window
from stimrig.record.session import Session, open_session, write_session
from stimrig.results.analysis import Analysis, analyse
from stimrig.results.thresholds import strength_duration
from stimrig.results.trials import trial_rows

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))
from made_sessions import Made

DURATIONS = np.array([50, 75, 100, 125, 150, 200, 300]) * 1e-6
MUSCLES = {"LG": 10e-3, "MG": 8e-3, "TA": 12e-3, "Sol": 3e-3}


def events(count, durations=DURATIONS):
    made = Made(maxima=MUSCLES, noise=1e-5, scatter=0.07)
    for index in range(count):
        made.pulse(80.0 + 40 * (index % 9), float(durations[index // 9 % len(durations)]))
    return made.session().events


def timed(call, repeats):
    """The quickest of several runs, and its result."""
    times = []
    for _ in range(repeats):
        result = None  # Freeing the last result is no part of the next run.
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


def reanalyse(session):
    analysis = analyse(session, window=Window(2e-3, 12e-3), high_pass=30.0, low_pass=2e3, fraction=0.3)
    fits = analysis.results()["fits"]
    assert all(fit["criterion"] for fit in fits)
    return list(trial_rows(analysis)), [each.records() for each in strength_duration(analysis)]


def offline(count, folder, repeats):
    path = folder / f"{count}.h5"
    write_session(path, events(count))
    opening, session = timed(lambda: open_session(path), repeats)
    analysing, _ = timed(lambda: reanalyse(session), repeats)
    words = [sys.executable, "-m", "stimrig", "fit", path, "--window=2ms:12ms", "--low-pass=2kHz", "--json"]
    command, done = timed(lambda: subprocess.run(words, capture_output=True, check=True), repeats)
    assert len(json.loads(done.stdout)["fits"]) == len(DURATIONS) * len(MUSCLES)
    path.unlink()
    return opening, analysing, command


def live(count, durations):
    """The 95th percentile, over the last 100 trials, from a trial's arrival to every fit and threshold."""
    recorded = events(count, durations)[:-1]
    analysis, times = Analysis(Session(recorded[:-100])), []
    analysis.results()
    for trial in recorded[-100:]:
        start = time.perf_counter()
        analysis.add(trial)
        for curve in analysis.curves:
            assert curve.criterion.value > 0
        times.append(time.perf_counter() - start)
    return np.quantile(times, 0.95)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the trials")
    count, repeats = (200, 1) if parser.parse_args().quick else (2000, 3)
    with tempfile.TemporaryDirectory() as folder:
        short, long = (offline(size, Path(folder), repeats) for size in (count, 10 * count))
    names = ("Open", "Re-analyse", "`stimrig fit`, start to exit")
    rows = [
        (f"{name}, {count:,} trials", f"under {limit} s", f"{took:.2f} s", took < limit)
        for name, limit, took in zip(names, (1, 3, 4), short, strict=True)
    ]
    rows += [
        (
            f"{name}, {10 * count:,} trials",
            "about 10 times (12 at most)",
            f"{b:.1f} s, {b / a:.1f} times",
            b < 12 * a,
        )
        for name, a, b in zip(names, short, long, strict=True)
    ]
    for name, durations in (("seven curves a muscle", DURATIONS), ("all in one curve", DURATIONS[:1])):
        took = live(count, durations)
        rows.append(
            (f"Trial {count:,} to its fits, {name}", "under 50 ms", f"{took * 1e3:.0f} ms", took < 0.05)
        )
    print("## Re-analysis\n")
    print(
        "A synthetic session has four muscles (45 ms at 30 kS/s), two current traces and seven durations. "
        "Opening reads every sample into memory. Re-analysis filters and measures every sweep with a new "
        "window, and makes the trial table, every fit and threshold, and the strength-duration fits. "
        f"These are wall-clock times, the best of {repeats}, with the file in the system's cache. "
        "The last rows are the 95th percentile over 100 trials of a growing session.\n"
    )
    print("| Figure | Target | Measured | Met |\n|---|---|---|---|")
    for *cells, met in rows:
        print(f"| {' | '.join(cells)} | {'yes' if met else 'no'} |")


if __name__ == "__main__":
    main()
