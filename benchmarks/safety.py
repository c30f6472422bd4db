"""Kills, torn writes, random commands, the fault campaign, false alarms and the time to stop. Linux only.

With names, such as `faults parts`, only those parts run. `--quick` is a smoke run. Breaches go to stderr.
"""

import math
import os
import random
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

import campaign
import stopping
import torn_writes
from killing import Run
from monkey import TIGHT, WIRINGS, Monkey, rig_named

SHARE = 0.04 if "--quick" in sys.argv else 1.0
METHOD = """\
## Safety

All on the simulated rig, and judged by what its bench saw. **Kills:** `stimrig run --resume` is started
again and again on one file, and sent `kill -9` at a random moment, from its start-up to the completing of
its file: both processes, the client alone, or the engine alone. Every pulse has a duration of its own, so a
repeat would show. **Torn writes:** a journal is cut at each byte of its first frames and at every seventh
after, or has bits flipped at random; the tests also cut each stage of completing the file. **Random
commands:** the real engine and drivers get commands, sensible and absurd, and faults at random moments, on
four wirings and with each limit in turn made tight. **Faults:** every fault at every phase of a trial, on
every built-in wiring that has the part, in sessions of three or four pulses. **Wrong parts:** every key of
`simulation.actual` at ½ and 2 times, and the charging parts at 1.5 times either way. **Pairs:** two faults
drawn at random, in one trial or in neighbouring ones. **Healthy pulses:** 20
to 380 V and 10 to 300 µs in random order, on every built-in wiring, with the capacitor within 15 %, resistors
5 %, the supply 3 % and the divider 2 %. **Stop:** on the real clock, from the client's command to the
moment at which the bench's charge relay is open and its dump relay closed.
[Wiring and safety](safety.md#the-campaign) has the result for each hazard.
"""
MANUAL = Path(__file__).parent.parent / "docs" / "safety.md"
MARK = "<!-- benchmarks/safety.py writes the rest of this page. -->"
NO_BREACH = "no false safe; no pulse past a limit, unrecorded, or faulty and `ok`"


def kills(folder, seed, count):
    rng, found, run = random.Random(seed), Counter(), None
    while found["kills"] < count:
        if run is None:
            (place := folder / str(found["files"])).mkdir()
            run = Run(place, 40, rng.choice(["simulated", "simulated-mydaq"]))
            found["files"] += 1
        trials = rng.choice([0, 1, 1, 2, 5, 10])
        delay = rng.uniform(0, 0.03 if trials else 2.0)
        code, errors = run.killed_after(trials, delay, rng.choice(["both", "both", "client", "engine"]))
        found["kills"] += code != 0
        try:
            session = run.judge()
            assert "Traceback" not in errors, errors
        except Exception as error:
            print(f"{run.folder}: {error!r}", file=sys.stderr)
            found["kill failures"] += 1
            session = None
        if session and (session.outcome == "finished" or found["kills"] == count):
            found["announced"] += len(run.announced)
            found["unknown"] += sum(trial.status == "unknown" for trial in session.trials)
            run = None
    return found


def tears(folder, seed, count):
    announced, kept = torn_writes.written(folder / "s.h5", trials=2)
    first = announced[0][1]
    sizes = [*range(first + 20), *range(first + 20, len(kept[1]) + 1, 7)][:: round(1 / SHARE)]
    for size in sizes:
        torn_writes.check_cut(folder / "cut", announced, kept, size)
    rng = random.Random(seed)
    for _ in range(count):
        damaged = bytearray(kept[1])
        damaged[rng.randrange(len(damaged))] ^= 1 << rng.randrange(8)
        session = torn_writes.reopen(folder / "cut", kept[0], bytes(damaged))
        assert (
            sum(trial in (torn_writes.some_trial(1), torn_writes.some_trial(2)) for trial in session.trials)
            >= 1
        )
    return Counter(tears=len(sizes) + count)


def commands(folder, seed, count):
    names = [*WIRINGS, *WIRINGS, *TIGHT]
    name = names[seed % len(names)]
    monkey = Monkey(rig_named(name), folder / "s.h5", seed, count)
    print(*(f"{name}, seed {seed}: {breach}\n" for breach in monkey.breaches[:3]), end="", file=sys.stderr)
    seen = monkey.counts
    breaches = len(monkey.breaches)
    found = {"breaches": breaches, "excused": len(monkey.judge.breaches) - breaches}
    return Counter(found, steps=count, pulses=len(monkey.fired), faults=seen["Faulted"])


def in_a_folder(job):
    with tempfile.TemporaryDirectory() as folder:
        return job[0](Path(folder), *job[1:])


class Parts:
    """Each public method is a part, and gives rows of (trial, target, failures)."""

    def __init__(self, pool):
        self._pool = pool
        #: Of the cases with one hazard each, and of all.
        self.single, self.findings = [], []

    def _count(self, jobs):
        return sum(self._pool.map(in_a_folder, jobs), Counter())

    def _run(self, cases):
        found = list(self._pool.map(campaign.run, list(cases), chunksize=4))
        for finding in found:
            first_of_each = {breach.rule: breach for breach in reversed(finding.breaches)}
            print(*(f"{finding.case}: {each}\n" for each in first_of_each.values()), end="", file=sys.stderr)
        self.findings += found
        return found

    def _row(self, found, what):
        excused, failed = (sum(1 for each in found if getattr(each, key)) for key in ("excused", "breaches"))
        return (
            f"{len(found):,} {what}; {excused} with a breach of a kind listed below",
            NO_BREACH,
            failed,
        )

    def kills(self):
        n = self._count([(kills, seed, round(100 * SHARE)) for seed in range(2)])
        yield (
            f"{n['kills']} kills, over {n['announced']:,} announced trials; "
            f"{n['unknown']} pulses ended as `unknown`",
            "no trial lost, no file unreadable, no pulse repeated",
            n["kill failures"],
        )

    def tears(self):
        n = self._count([(tears, 0, round(500 * SHARE))])
        yield f"{n['tears']:,} torn or damaged journals", "every whole event kept", 0

    def commands(self):
        n = self._count(
            [(commands, seed, round(4000 * SHARE)) for seed in range(2 * len(WIRINGS) + len(TIGHT))]
        )
        what = f"{n['steps']:,} random commands, giving {n['pulses']:,} pulses and {n['faults']:,} faults"
        yield f"{what}; {n['excused']} breaches of a kind listed below", NO_BREACH, n["breaches"]

    def faults(self):
        self.single += (found := self._run(_share_of(campaign.single_faults())))
        yield self._row(found, "single faults")

    def parts(self):
        self.single += (found := self._run(_share_of(campaign.wrong_parts())))
        yield self._row(found, "wrong parts")

    def pairs(self):
        yield self._row(self._run(campaign.pairs(round(2000 * SHARE))), "random pairs of faults")

    def healthy(self):
        found = self._run(campaign.healthy(round(5000 * SHARE)))
        pulses, failed = sum(each.pulses for each in found), sum(1 for each in found if each.breaches)
        yield f"{pulses:,} healthy pulses in {len(found)} sessions", "no false alarm", failed

    def stop(self):
        for name in stopping.SITUATIONS:
            times = stopping.times(name, max(round(6 * SHARE), 2))
            early = sum(1 for each in times if math.isnan(each))
            found = f"{early} found the outputs at rest" if early else f"within {max(times) * 1e3:.0f} ms"
            what = f"{len(times)} stops {name}: {found}"
            yield what, "under 100 ms", sum(1 for each in times if not each < 0.1)


def _share_of(cases):
    cases = list(cases)
    return cases if SHARE == 1 else random.Random(0).sample(cases, round(SHARE * len(cases)))


def main():
    known = [name for name in vars(Parts) if not name.startswith("_")]
    names = [word for word in sys.argv[1:] if word != "--quick"] or known
    if unknown := set(names) - set(known):
        sys.exit(f"there is no part {', '.join(sorted(unknown))}; use: {', '.join(known)}")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        parts = Parts(pool)
        rows = [row for name in names for row in getattr(parts, name)()]
    print(f"{METHOD}\n| Trial | Target | Failures | Met |\n|---|---|---|---|")
    for trial, target, failures in rows:
        print(f"| {trial} | {target} | {failures} | {'no' if failures else 'yes'} |")
    reasons = Counter(reason for each in parts.findings for reason in {reason for _, reason in each.excused})
    if reasons:
        print("\n| What goes unnoticed | Cases |\n|---|---|")
        print(*(f"| {reason} | {count} |" for reason, count in reasons.most_common()), sep="\n")
    if SHARE == 1 and {"faults", "parts"} <= set(names):
        page = MANUAL.read_text(encoding="utf-8").partition(MARK)[0]
        MANUAL.write_text(f"{page}{MARK}\n\n{campaign.table(parts.single)}\n", encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
