"""Whether the dry run's range holds the time of a whole run on the simulated rig."""

import os
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

import numpy as np
from animals import met, seeds, table
from rig_in_process import Played

from stimrig.engine.dry_run import estimate_run
from stimrig.presentation.formats import length, length_range
from stimrig.protocol.file import load_protocol, protocol_from
from stimrig.record.events import Ended
from stimrig.rig.config import load_rig
from stimrig.sim.animal import KINDS

SERIES, CURVE, HUNT = "truncation-adaptive", "recruitment-adaptive", "threshold-hunt"
TISSUE = {"coil_in": "tissue"}
MEASURED = TISSUE | {"coils.new.heating": "0.058 degC/J", "coils.new.cooling": "55 s"}
#: Label, protocol, changes to its block, rig, and changes to that.
CASES = [
    ("As shipped", SERIES, {}, "simulated", {}),
    ("2 °C, coil unmeasured", SERIES, {}, "simulated", TISSUE),
    ("As shipped", CURVE, {}, "simulated", {}),
    ("As shipped", HUNT, {}, "simulated", {}),
    ("2 °C, coil measured, every 5 s", SERIES, {"interval": "5 s"}, "simulated", MEASURED),
    ("No dump relay, 7 °C", SERIES, {}, "simulated-mydaq", {"limits.temperature_rise": "7 degC"}),
    (
        "Coil C4, all muscles to 10 %",
        SERIES,
        {"goal": "all", "precision": "10 %"},
        "simulated",
        {"coil": "C4"},
    ),
    (
        "One muscle, 100 µs, 4 °C",
        CURVE,
        {"duration": "100 us", "muscles": ["LG"]},
        "simulated",
        {"limits.temperature_rise": "4 degC"},
    ),
    ("Thyristor, 2 mm gap", CURVE, {"duration": None}, "simulated-thyristor", {"gap": "2 mm"}),
    (
        "75 µs, 3 °C, every 2 s",
        HUNT,
        {"duration": "75 us", "interval": "2 s"},
        "simulated",
        {"limits.temperature_rise": "3 degC"},
    ),
]


def changed(name, keys):
    protocol = load_protocol(name).to_table()
    block = {key: value for key, value in (protocol["block"][0] | keys).items() if value is not None}
    return protocol_from(protocol | {"block": [block]})


def true_time(protocol, rig, settings, seed, folder):
    """None for a run that a fault ended, such as a clipped amplifier."""
    settings = settings | {"simulation.animal": KINDS[seed % len(KINDS)]}
    run = Played(protocol, folder / "run.h5", rig, settings, seed=seed, overwrite=True)
    ended = run.of(Ended)[-1]
    return ended.time if ended.outcome == "finished" else None


def main():
    chosen = seeds(__doc__, 10, 1)
    rows, held, slowest, stopped = [], [], 0.0, 0
    with tempfile.TemporaryDirectory() as folder:
        os.environ["STIMRIG_STATE"] = os.environ["STIMRIG_LOG"] = folder
        for place, (label, name, keys, rig, settings) in enumerate(CASES):
            protocol, start = changed(name, keys), time.process_time()
            planned = estimate_run(load_rig(rig, settings), protocol).time
            slowest = max(slowest, time.process_time() - start)
            # A run costs processor time by its simulated length, so the longest get one animal of each kind.
            own = chosen[: len(KINDS)] if planned.central > 1800 else chosen
            found = [
                true_time(protocol, rig, settings, seed + place * len(chosen), Path(folder)) for seed in own
            ]
            times = np.array([each for each in found if each is not None])
            stopped += len(found) - len(times)
            inside = (planned.low <= times) & (times <= planned.high)
            held += inside.tolist()
            rows.append([
                f"`{name}`", label, f"{length(planned.central)} ({length_range(*planned.ends)})",
                f"{length(np.median(times))} ({length_range(times.min(), times.max())})",
                f"{inside.sum()} of {len(times)}", (times > planned.high).sum(),
            ])  # fmt: skip
    print("## The dry run's time\n")
    print(
        "Whole runs of the engine on the fast clock, each on an animal of its own, equally of the five "
        f"kinds. Faults ended {stopped} of {len(held) + stopped}, which are left out. The dry run's "
        "constants were chosen on other seeds, and without the last six set-ups.\n"
    )
    table(["Protocol", "Set-up", "Dry run", "Runs: median (all)", "Within the range", "Longer"], *rows)
    table(
        ["Figure", "Target", "Measured", "Met"],
        ["Runs within the range", "90 %", f"{np.mean(held):.1%} of {len(held)}", met(np.mean(held) >= 0.9)],
        ["Slowest dry run, CPU", "", f"{slowest:.2f} s", ""],
    )


if __name__ == "__main__":
    main()
