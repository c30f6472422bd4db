"""A small session, and the states in which a power cut could leave it."""

import shutil

import numpy as np

from stimrig.record.events import Intent, Note, Started
from stimrig.record.journal import journal_path
from stimrig.record.session import open_session
from stimrig.record.store import SessionWriter
from stimrig.trace import Trace
from stimrig.trial import Conditions, Trial


def some_trial(number, status="ok"):
    samples = np.random.default_rng(number).normal(size=12).astype(np.float32)
    sweeps = {"LG": Trace(samples, 30e3, -1e-4)} if status == "ok" else {}
    return Trial(
        number, float(number), status, conditions=Conditions("new", 680e-6), set_voltage=100.0, sweeps=sweeps
    )


def written(path, trials=3):
    """Leave a journal behind. Returns each event with the journal's size once that event was announced."""
    writer, announced = SessionWriter(path), []
    writer.start(Started("torn", ("LG",)))
    file = path.read_bytes()  # its mark is not synced, so a power cut may leave it as it began
    for number in range(1, trials + 1):
        for event in (
            Intent(number, some_trial(number, "unknown")),
            some_trial(number),
            Note(number, f"note {number}"),
        ):
            writer.append(event)
            announced.append((event, journal_path(path).stat().st_size))
    kept = file, journal_path(path).read_bytes()
    writer.close()
    return announced, kept


def reopen(folder, file, journal):
    """Open a session of these bytes, and open it again once it has recovered."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    (folder / "s.h5").write_bytes(file)
    (folder / "s.h5.journal").write_bytes(journal)
    session = open_session(folder / "s.h5")
    assert open_session(folder / "s.h5").events == session.events
    assert [path.name for path in folder.iterdir()] == ["s.h5"]
    return session


def check_cut(folder, announced, kept, size, tail=b""):
    size = max(size, kept[1].index(b'{"event": "intent"') - 12)  # the header is synced before the file exists
    session = reopen(folder, kept[0], kept[1][:size] + tail)
    whole = [event for event, end in announced if end <= size]
    expected = {event.trial.number: event.trial for event in whole if isinstance(event, Intent)}
    expected |= {event.number: event for event in whole if isinstance(event, Trial)}
    assert session.trials == list(expected.values()), size
    assert session.of(Note) == [event for event in whole if isinstance(event, Note)], size
