"""What the import dialog says of a recording, and of a folder before, during and after its import."""

from textwrap import indent

from stimrig.exchange.folders import FolderImport, ImportOutcome
from stimrig.exchange.summary import ImportSummary
from stimrig.files.tables import listing
from stimrig.units import counted


def _understood(summary: ImportSummary) -> list[str]:
    return [*(summary.understood() if summary.header else []), *(f"note: {note}" for note in summary.notes)]


def describe(summary: ImportSummary) -> str:
    return summary.problem or "\n".join([summary.found(), *_understood(summary), "", summary.contents])


def _passed_over(folder: FolderImport) -> list[str]:
    names = [path.name for path in folder.passed_over]
    return [f"Passed over, as no recordings: {listing(names, 10)}"] if names else []


def describe_folder(folder: FolderImport, first: ImportSummary) -> str:
    names = [path.name for path in folder.recordings]
    found = f"{counted(len(names), 'recording')}: {listing(names, 10)}"
    return "\n".join([found, *_passed_over(folder), "", f"The first, {names[0]}:", describe(first)])


def describe_progress(folder: FolderImport) -> str:
    done, files = list(folder.outcomes), list(folder.recordings)
    place = min(len(done), len(files) - 1)
    lines = (f"{each.file}: {each.status}" for each in reversed(done))
    return "\n".join([f"Importing {place + 1} of {len(files)}: {files[place]}", *lines])


def _outcome(outcome: ImportOutcome) -> str:
    first, *rest = outcome.in_words().replace(f"{outcome.file}: ", "").split("\n")
    details = indent("\n".join([*rest, *_understood(outcome.summary)]), "    ")
    return f"{outcome.file}: {first}\n{details}".rstrip()


def describe_outcomes(folder: FolderImport, stopped_by: str) -> str:
    """Those that failed come first."""
    ordered = sorted(folder.outcomes, key=lambda outcome: outcome.status != "failed")
    heading = f"{stopped_by}\n{folder.tally()}".strip()
    return "\n".join([heading, *map(_outcome, ordered), *_passed_over(folder)])
