"""The 189-pulse experiment from the command line, through the engine, against the true thresholds."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from animals import met, seeds, table


def stimrig(*words):
    command = [sys.executable, "-m", "stimrig", *map(str, words)]
    return subprocess.run(command, check=True, capture_output=True, encoding="utf-8", timeout=900).stdout


def experiment(seed, folder):
    """The run's wall time and pulses, and by duration and channel the fitted and the true threshold."""
    out, truth = (folder / f"{seed}{suffix}" for suffix in (".h5", ".jsonl"))
    start = time.perf_counter()
    stimrig("run", "truncation", "--fast", "--seed", seed, "--out", out, "--truth", truth)
    seconds = time.perf_counter() - start
    events = [json.loads(line) for line in truth.read_text(encoding="utf-8").splitlines()]
    true = {(e["duration_us"], e["channel"]): e["energy_j"] for e in events if e["event"] == "criterion"}
    fits = json.loads(stimrig("fit", out, "--json"))["fits"]
    fitted = {(fit["group"]["duration_us"], fit["y"]): fit["criterion"] for fit in fits}
    pairs = np.array([(fitted.get(key), true[key]) for key in sorted(true)], dtype=float).reshape(7, -1, 2)
    return seconds, sum(event["event"] == "pulse" for event in events), pairs


def main():
    chosen = seeds(__doc__, 10, 1)
    with tempfile.TemporaryDirectory() as folder:
        runs = [experiment(seed, Path(folder)) for seed in chosen]
    seconds, pulses, pairs = (np.array(column) for column in zip(*runs, strict=True))
    ratios = pairs[..., 0] / pairs[..., 1] - 1
    median, worst = np.quantile(np.nan_to_num(np.abs(ratios), nan=np.inf), [0.5, 0.95], method="higher")
    short, long = (np.nanmean(pairs[:, row, :, 0], axis=-1) for row in (0, -1))
    lower = (
        f"{(short < long).sum()} of {len(chosen)} animals: {short.mean():.1f} J against {long.mean():.1f} J"
    )
    print("## The truncation experiment\n")
    print(
        f"`stimrig run truncation --fast --truth` and then `stimrig fit`, each as a new process, for "
        f"{len(chosen)} seeds. Every muscle's fitted threshold energy at every duration is compared with the "
        "simulated animal's true one; a curve with no threshold counts as an infinite error.\n"
    )
    table(
        ["Figure", "Target", "Measured", "Met"],
        ["Pulses fired", "189", ", ".join(map(str, np.unique(pulses))), met((pulses == 189).all())],
        [
            "Wall time of a run: median (slowest)",
            "30 s",
            f"{np.median(seconds):.1f} s ({seconds.max():.1f} s)",
            met(np.median(seconds) <= 30),
        ],
        ["Error of the threshold energy: median", "10 %", f"{median:.1%}", met(median <= 0.1)],
        [
            "Its 95th percentile, and its median with sign",
            "",
            f"{worst:.1%}, {np.nanmedian(ratios):+.1%}",
            "",
        ],
        ["Lower at 50 µs than at 300 µs, mean of the muscles", "all", lower, met((short < long).all())],
    )


if __name__ == "__main__":
    main()
