"""A session as a MATLAB file of structs."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.writers import tabulate
from stimrig.results.analysis import Analysis
from stimrig.trace import Trace

_MAX_BYTES = 2**31  # of one variable
_SIGNAL_FIELDS = ("name", "unit", "trial", "rate_hz", "start_s", "samples")


def _field(name: str) -> str:
    return re.sub(r"^(?=[^A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))[:63]


def _struct(table: tabulate.Table) -> dict[str, Any]:
    """Column vectors of one length, as `struct2table` takes them."""
    return {
        _field(name): np.array(list(map(tabulate.storable, values)), dtype=object)
        if tabulate.is_text(values)
        else np.array(values, dtype=float)
        for name, values in tabulate.by_column(table).items()
    }


def _signals(analysis: Analysis, group: str) -> Any:
    """A struct for each signal, whose `samples` is samples × trials, padded with NaN."""
    found: dict[str, dict[int, Trace]] = {}
    for trial in analysis.session.trials:
        for name, trace in getattr(trial, group).items():
            found.setdefault(name, {})[trial.number] = trace
    structs = np.empty(len(found), dtype=[(name, object) for name in _SIGNAL_FIELDS])
    size = 0
    for index, (name, by_trial) in enumerate(found.items()):
        traces = list(by_trial.values())
        shape = (max(len(trace.samples) for trace in traces), len(traces))
        size += 8 * shape[0] * shape[1]
        if size >= _MAX_BYTES:
            raise InputError(
                "the sweeps pass MATLAB's 2 GB for a variable; read the session with h5read instead"
            )
        samples = np.full(shape, np.nan)
        for column, trace in enumerate(traces):
            samples[: len(trace.samples), column] = trace.samples
        numbers, rates, starts = np.array([(n, t.rate, t.start) for n, t in by_trial.items()], dtype=float).T
        structs[index] = (tabulate.storable(name), traces[0].unit, numbers, rates, starts, samples)
    return structs


def write_mat(analysis: Analysis, path: Path) -> None:
    from scipy.io import savemat

    variables = {
        "session": {
            _field(name): tabulate.storable(value) if isinstance(value, str) else value
            for name, value in tabulate.facts(analysis)[1]
        },
        "trials": _struct(tabulate.trials(analysis)),
        "fits": _struct(tabulate.fits(analysis)),
        "notes": _struct(tabulate.log(analysis)),
        "sweeps": _signals(analysis, "sweeps"),
        "traces": _signals(analysis, "traces"),
    }
    if analysis.session.anaesthesia:
        variables["anaesthesia"] = _struct(tabulate.anaesthesia(analysis))
    with path.open("wb") as file:
        savemat(file, variables, long_field_names=True, do_compression=True, oned_as="column")
