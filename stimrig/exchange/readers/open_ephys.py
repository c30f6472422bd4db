"""Open Ephys folders, given at any level from the session's down to one file of a recording."""

import itertools
import re
from contextlib import ExitStack
from pathlib import Path

from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.open_ephys_binary import STRUCTURE, binary_episodes
from stimrig.exchange.readers.open_ephys_legacy import legacy_episodes
from stimrig.exchange.recording import Recording

_LINE = re.compile(r"TTL \d+( \(\d+\))?$")
_DEEPEST = 4  # events/STREAM/TTL/states.npy, from a recording's folder


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    recording, folder = Recording(str(path), "Open Ephys", {}, []), path if path.is_dir() else path.parent
    legacy = [*folder.glob("*.continuous"), *folder.glob("Record*Node*/*.continuous")]
    structures = []
    if path.suffix != ".continuous":
        above = (parent / STRUCTURE for parent in folder.resolve().parents[:_DEEPEST])
        structures = list(folder.rglob(STRUCTURE)) or list(filter(Path.is_file, above))[:1]
    if structures:
        recording.episodes = binary_episodes(structures, recording)
    elif legacy:
        recording.episodes = legacy_episodes(legacy, recording)
    else:
        raise InputError(f"{path} is no Open Ephys recording: it has no {STRUCTURE} and no .continuous files")

    kinds = set(recording.event_counts())
    if lines := {name for name in kinds if _LINE.search(name)}:
        recording.remarks = kinds - lines
    # The clock runs on from one recording to the next, and starts again with each experiment.
    parts = [
        [part for each in episode.signals.values() for part in each if part.count]
        for episode in recording.episodes
    ]
    spans = [(min(part.start for part in each), max(part.end for part in each)) for each in parts if each]
    if all(earlier[1] <= later[0] for earlier, later in itertools.pairwise(spans)):
        for episode in recording.episodes:
            episode.time = 0.0
    if len(spans) > 1:
        recording.notes.append(f"{len(spans)} recordings are imported as one session")
    return recording
