"""Short micro-coil protocols, run in the test's own process."""

from rig_in_process import Played, blocks

SHORT = {"kind": "micro-coil-block", "length": "1.5 s", "before": "1.5 s", "after": "2 s", "check": "none"}


def trains(*others, **keys):
    return blocks(SHORT | keys, *others)


def play(folder, protocol=None, **options):
    return Played(protocol or trains(), folder / "s.h5", **options)


def firing_of(run):
    return [trial.labels["firing"]["cell"] for trial in run.trials if "firing" in trial.labels]
