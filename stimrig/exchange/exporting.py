"""A session into NWB, CSV, xlsx or MATLAB."""

from collections.abc import Mapping
from pathlib import Path

from stimrig.errors import InputError
from stimrig.exchange.writers import tabulate
from stimrig.exchange.writers.matlab import write_mat
from stimrig.exchange.writers.nwb import write_nwb
from stimrig.files.output import check_new, writing
from stimrig.files.spreadsheet import write_csv, write_xlsx
from stimrig.record.session import Session
from stimrig.results.analysis import Analysis, analyse

SUFFIXES = (".nwb", ".csv", ".xlsx", ".mat")
#: What a CSV file can hold. A workbook has a sheet for each but the sweeps, and an empty anaesthesia log.
TABLES = {
    "trials": tabulate.trials,
    "fits": tabulate.fits,
    "notes": tabulate.log,
    "session": tabulate.facts,
    "anaesthesia": tabulate.anaesthesia,
}


def export_session(
    session: Analysis | Session | str | Path,
    out: str | Path,
    *,
    table: str = "trials",
    subject: Mapping[str, str] | None = None,
    overwrite: bool = False,
) -> list[str]:
    """Write a session in the format that `out`'s suffix names, and return what the user should know.

    `table` is what a CSV file holds: trials, fits, notes, session, anaesthesia or sweeps. `subject` gives an
    NWB file what the session lacks, by the keys id, species, sex, age, strain and weight.
    """
    out = Path(out)
    suffix = out.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{out}: the name must end in one of {', '.join(SUFFIXES)}")
    if table not in (*TABLES, "sweeps") or (table != "trials" and suffix != ".csv"):
        raise InputError(f"--table chooses one of {', '.join(TABLES)} or sweeps, for a .csv file")
    if subject and suffix != ".nwb":
        raise InputError("facts about the subject can be added only to an .nwb file")
    check_new(out, overwrite)
    analysis = session if isinstance(session, Analysis) else analyse(session)
    if (source := analysis.session.path) and source.resolve() == out.resolve():
        raise InputError(f"{out} is the session itself; choose another name")
    notes: list[str] = []
    with writing(out, overwrite) as scratch:
        if suffix == ".nwb":
            write_nwb(analysis, scratch, subject or {}, notes)
        elif suffix == ".mat":
            write_mat(analysis, scratch)
        elif suffix == ".xlsx":
            titles = [title for title in TABLES if title != "anaesthesia" or analysis.session.anaesthesia]
            write_xlsx(scratch, {title: TABLES[title](analysis) for title in titles})
        else:
            header, rows = tabulate.samples(analysis) if table == "sweeps" else TABLES[table](analysis)
            with scratch.open("w", encoding="utf-8", errors="replace", newline="") as stream:
                write_csv(stream, header, rows)
    return notes
