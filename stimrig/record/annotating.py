"""Writing in a recorded session's notebook from Python. Its raw data do not change."""

import warnings
from pathlib import Path

from stimrig.record.anaesthesia import doubts
from stimrig.record.session import append_events, open_session


def edit_subject(session: str | Path, **details: str) -> None:
    """Give or change the animal's details in a recorded session. The earlier values are kept.

    The keys are id, species, strain, sex, age and weight. A blank takes one away.
    """
    recorded = open_session(session)
    if answer := recorded.notebook.subject_edit(recorded.time, details):
        append_events(Path(session), [answer])


def log_anaesthesia(
    session: str | Path, time: float | None = None, corrects: int | None = None, **fields: str
) -> None:
    """Add an entry to a recorded session's anaesthesia log, or put one in the place of entry `corrects`.

    `time` is that of the observation, in seconds into the session. The keys are agent, dose, temperature,
    breathing, reflex and remark. An implausible value is recorded as given, with a warning.
    """
    recorded = open_session(session)
    answer = recorded.notebook.anaesthesia_entry(recorded.time, fields, time, corrects)
    for doubt in doubts({key: str(text) for key, text in fields.items()}):
        warnings.warn(doubt, stacklevel=2)
    append_events(Path(session), [answer])
