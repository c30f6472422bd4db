"""Whether dirty curves are warned of and cured, and whether clean ones are left alone."""

import argparse
import contextlib
import io
import re
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from stimrig.analysis.measures import Window
from stimrig.cli.main import main as command
from stimrig.record.session import Session, open_session
from stimrig.results.analysis import analyse
from stimrig.sim.animal import KINDS as ANIMALS

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))
from dirty_sweeps import KINDS, Nerve
from rig_in_process import Played, pulses

DATA = Path(__file__).parent.parent.parent / "shared" / "data"
FIRST_SEED = 10_000  # the checks' constants were chosen on seeds below 1,000
REAL = {
    "monstim/sweeps.csv": ("1", "--window=0.5ms:5ms"),
    "mepfeatx/ID01.mat": ("meps", "--value=meps --rate=3kHz --unit=uV --stimulus-at=50ms --window=18ms:68ms"),
    "spike2/physiology.smr": ("soleus", "--trigger=Hreflex --window=28ms:55ms"),
}


def advised(note):
    """The settings that a note's option stands for; None if it names none."""
    if found := re.search(r"--(notch|high-pass) ([\d.]+)Hz", note):
        return {found[1].replace("-", "_"): float(found[2])}
    if found := re.search(r"--window (\S+ms)", note):
        return {"window": Window.parse(found[1])}
    return {"remove_tail": True} if "--remove-tail" in note else None


def is_wrong(curve, clean):
    return not abs(curve.criterion.value / clean.criterion.value - 1) <= 0.1


def dirty_row(kind, cleans):
    word = KINDS[kind][0]
    wrong = silent = named = tried = cured = 0
    for seed, clean in cleans.items():
        session = Nerve.drawn(seed, kind).session()
        curve = analyse(session).curves[0]
        if is_wrong(curve, clean):
            wrong += 1
            silent += int(not curve.quality)
            named += int(word in curve.quality)
            if word != "background" and (options := advised(curve.quality.get(word, ""))):
                tried += 1
                cured += int(not is_wrong(analyse(session, **options).curves[0], clean))
    cure = f"{cured} of {tried}" if tried else "no option cures it"
    return kind.capitalize(), wrong, silent, named, cure, "no" if silent else "yes"


def simulated(folder, animals):
    protocol = pulses(*range(80, 401, 40), duration=["50 us", "150 us"], repeats=2)
    for seed in range(animals):
        file, kind = folder / f"animal-{seed}.h5", ANIMALS[seed % len(ANIMALS)]
        Played(protocol, file, settings={"simulation.animal": kind}, seed=FIRST_SEED + seed)
        yield from analyse(file).curves


def real(folder, data, draws):
    """Each recording whole, and then as curves of a random half of its sweeps."""
    rng = np.random.default_rng(FIRST_SEED)
    for name, (channel, options) in REAL.items():
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            command(["import", str(data / name), "--out", str(folder / f"{channel}.h5"), *options.split()])
        session = open_session(folder / f"{channel}.h5")
        trials = [replace(trial, sweeps={channel: trial.sweeps[channel]}) for trial in session.trials]
        for draw in range(draws):
            kept = [trial for trial in trials if not draw or rng.random() < 0.5]
            yield from analyse(Session([session.header, *kept])).curves


def clean_row(title, curves):
    found = [bool(curve.quality) for curve in curves]
    share = np.mean(found)
    return title, len(found), f"{sum(found)} ({share * 100:.1f} %)", "yes" if share <= 0.02 else "no"


def show(header, rows):
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the curves")
    parser.add_argument("--data", type=Path, default=DATA, help="the folder that holds the public recordings")
    args = parser.parse_args()
    count, animals = (10, 1) if args.quick else (100, 10)
    seeds = range(FIRST_SEED, FIRST_SEED + 4 * count)
    cleans = {seed: analyse(Nerve.drawn(seed).session()).curves[0] for seed in seeds}
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            clean_row("Made curves", cleans.values()),
            clean_row(f"The simulated rig, {animals} animals of all kinds", simulated(Path(folder), animals)),
        ]
        if args.data.is_dir():
            rows.append(clean_row("Real recordings", real(Path(folder), args.data, 2 * animals)))
    print("## Dirty sweeps\n")
    print(
        f"Each kind of dirt is added to {count} made curves of 9 levels × 3, at a size drawn from a wide "
        "range (`tests/support/dirty_sweeps.py`). The curves have six shapes of wave, maxima of 2 to 20 mV, "
        "and five time bases from 2 to 30 kS/s, one of 20 ms and one with no baseline. A curve is wrong if "
        "its threshold is over 10 % from that of the same sweeps without the dirt. It is cured if it is no "
        "longer wrong with the option that its note names. The target is no wrong curve without a finding.\n"
    )
    header = ("Dirt", "Wrong", "Of those, with no finding", "With the right word", "Cured", "Met")
    show(header, (dirty_row(kind, {seed: cleans[seed] for seed in seeds[:count]}) for kind in KINDS))
    print(
        "\nThe real recordings are `monstim`, `mepfeatx` and the soleus of `spike2`, in their reference "
        "windows: each whole, and as random halves of its sweeps. The test for soft clipping was adjusted on "
        "these. The target is at most 2 %.\n"
    )
    show(("Clean curves", "Number", "With a finding", "Met"), rows)


if __name__ == "__main__":
    main()
