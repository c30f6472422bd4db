"""Run, record, fit and model magnetic nerve stimulation experiments.

The names in `__all__` are the public Python interface, and keep working in every later release. Everything
else in the package may change. Each name's module is imported at first use, so `import stimrig` is instant.
"""

import importlib
from typing import Any

__version__ = "1.0.0"

_PUBLIC = {
    "errors": ("StimrigError", "InputError", "Refusal", "Fault"),
    "trace": ("Trace",),
    "trial": ("Trial", "Conditions"),
    "rig.config": ("load_rig",),
    "protocol.file": ("load_protocol",),
    "protocol.steps": ("Pulse", "Burst", "Wait", "Ask", "Reply", "Report"),
    "launch.scripting": ("run", "check"),
    "cli.commission_guide": ("commission",),
    "rig.devices": (
        *("Instrument", "InstrumentSettings"),
        *("Relays", "Gate", "Sampler", "Chunk", "Scope", "Capture"),
    ),
    "validation.captures": ("read_capture",),
    "launch.bench": ("check_capture", "save_to_rig"),
    "results.trains": ("train_results",),
    "model.live": ("LiveModel",),
    "record.session": ("Session", "open_session"),
    "record.annotating": ("edit_subject", "log_anaesthesia"),
    "analysis.measures": ("Window",),
    "analysis.logistic": ("fit_logistic",),
    "results.analysis": ("analyse", "overlay"),
    "results.trials": ("trial_rows",),
    "results.thresholds": ("strength_duration",),
    "results.cohort": ("Cohort",),
    "results.tables": ("fit_table", "strength_duration_table"),
    "results.table_statistics": ("table_statistics",),
    "report.write": ("write_report",),
    "exchange.importing": ("import_recording",),
    "exchange.folders": ("import_folder",),
    "exchange.exporting": ("export_session",),
    "model.scenarios": ("load_scenario",),
    "model.papers": ("check_papers",),
    "model.pulse": ("pulse",),
    "model.sweep": ("sweep",),
    "rig.design": ("design",),
    "model.tissue.view": ("section_field",),
}
_MODULES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = [*_MODULES]  # noqa: PLE0604


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'stimrig' has no attribute {name!r}")
    return getattr(importlib.import_module(f"stimrig.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
