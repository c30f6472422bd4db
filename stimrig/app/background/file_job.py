"""Slow work on sessions' files. The user has agreed to replace a file that exists."""

from dataclasses import replace
from pathlib import Path

from stimrig.record.session import Session, open_session
from stimrig.results.analysis import Analysis, analyse
from stimrig.results.saved import unlike_settings
from stimrig.results.settings import Settings


def measured(session: Session, settings: Settings | None) -> Analysis:
    """An analysis whose sweeps are all measured, which is the part that takes time."""
    analysis = Analysis(session, settings)
    analysis.usable()
    return analysis


def read(path: Path) -> Analysis:
    """Measured, with the settings of the analysis last saved in it, if any was."""
    session = open_session(path.absolute())
    return measured(session, Settings.saved(session))


def _whole(path: Path, settings: Settings) -> Analysis:
    """What is written does not depend on which window is on the screen."""
    return analyse(path, settings, shown="")


def save(path: Path, settings: Settings) -> None:
    _whole(path, settings).save()


def report(path: Path, settings: Settings, out: Path) -> list[str]:
    from stimrig.report.write import write_report

    write_report(_whole(path, settings), out, overwrite=True)
    return []


def cohort(paths: list[str], out: Path) -> list[str]:
    """Each session as the window opens it, with its saved analysis. They must share one axis."""
    from stimrig.report.write import write_report

    sessions = [open_session(path) for path in paths]
    chosen = [Settings.saved(session) or Settings.of(session) for session in sessions]
    notes = []
    if len({settings.x for settings in chosen}) > 1:
        chosen = [replace(settings, x="energy") for settings in chosen]
        notes.append("Only some of the saved analyses are against voltage, so all are against energy here.")
    analyses = [analyse(session, settings) for session, settings in zip(sessions, chosen, strict=True)]
    write_report(analyses, out, overwrite=True)
    if unlike_settings(dict(zip(paths, chosen, strict=True))):
        notes.append("The sessions were not analysed alike: see the report's summary.")
    return notes


def export(path: Path, settings: Settings, out: Path) -> list[str]:
    from stimrig.exchange.exporting import export_session

    return export_session(_whole(path, settings), out, overwrite=True)
