"""The anaesthesia log in an NWB file: a table of the entries, and the drugs as `pharmacology`."""

from typing import Any

import numpy as np

from stimrig.exchange.writers import tabulate
from stimrig.record.session import Session

_COLUMNS = {
    "time_s": "When it was observed, in seconds from the session's start",
    "entry": "Its number in the log",
    "agent": "The drug",
    "dose": "The dose, in the unit that dose_unit gives; NaN for none",
    "dose_unit": "The dose's unit",
    "temperature_degc": "Body temperature, in degrees Celsius; NaN for none",
    "breathing_per_min": "Breaths a minute; NaN for none",
    "reflex": "The reflex, in the operator's words",
    "remark": "The operator's remark",
    "earlier": "What the entry said before it was corrected",
}


def pharmacology(session: Session) -> str | None:
    lines = []
    for entry in session.anaesthesia:
        if drug := " ".join(filter(None, map(entry.values.get, ("agent", "dose")))):
            lines.append(f"{drug}, at {entry.time:.0f} s")
    return tabulate.storable("\n".join(lines)) or None


def add_anaesthesia(pynwb: Any, file: Any, table: tabulate.Table) -> None:
    columns = [
        pynwb.core.VectorData(
            name=name,
            description=_COLUMNS[name],
            data=list(map(tabulate.nwb_text, values))
            if tabulate.is_text(values)
            else np.array(values, dtype=int if name == "entry" else float),
        )
        for name, values in tabulate.by_column(table).items()
        if any(value is not None for value in values)
    ]
    if columns:
        description = "The operator's anaesthesia log, as last corrected: a row for each observation."
        file.add_analysis(
            pynwb.core.DynamicTable(name="anaesthesia", description=description, columns=columns)
        )
