"""Slow work on sessions' files. The user has agreed to replace a file that exists."""

from pathlib import Path

from stimrig.record.session import Session, open_session
from stimrig.results.analysis import Analysis, analyse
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
    from stimrig.report.write import write_report

    write_report(paths, out, overwrite=True)
    return []


def export(path: Path, settings: Settings, out: Path) -> list[str]:
    from stimrig.exchange.exporting import export_session

    return export_session(_whole(path, settings), out, overwrite=True)
