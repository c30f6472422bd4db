"""The one-page record of a rig's commissioning."""

import datetime
from collections.abc import Sequence

from stimrig import __version__
from stimrig.commissioning.value_labels import LABELS, values_in_use
from stimrig.commissioning.wiring_draft import WiringDraft
from stimrig.report.page import Facts, HtmlTable, Part, ReportSection, Text, render
from stimrig.rig.commissioning import Standing, StepStatus
from stimrig.rig.config import RigFile
from stimrig.rig.warnings import warnings_of


def verdict(statuses: Sequence[StepStatus]) -> str:
    if waiting := [each.step.name for each in statuses if each.open]:
        return f"Commissioning is not complete. Still to pass: {', '.join(waiting)}."
    if impossible := [each.step.name for each in statuses if each.standing is Standing.NOT_POSSIBLE]:
        return f"Every step has passed but {', '.join(impossible)}, which this rig cannot take."
    return "Every step has passed."


def record_page(rig: RigFile, statuses: Sequence[StepStatus], file_name: str) -> str:
    summary = [Text(verdict(statuses), "bad" if any(each.open for each in statuses) else "good")]
    if rig.simulated:
        summary.append(Text("This is a rehearsal on a simulated rig. It verifies no real part.", "warning"))
    summary += [
        Text(warning, "aside") for warning in warnings_of(rig) if not warning.startswith("Unverified")
    ]
    rows = [
        (each.step.title, str(each.standing), str(each.record.date) if each.record else "", each.detail)
        for each in statuses
    ]
    values = Facts([(LABELS[key][0], text) for key, text in values_in_use(rig).items()])
    parts: list[Part] = [
        *summary,
        values,
        Text(WiringDraft.of(rig).summary(), "aside"),
        HtmlTable(("Step", "Result", "Date", "Finding"), rows, small=True),
    ]
    subtitle = f"{file_name}, {datetime.date.today()}, stimrig {__version__}"
    return render(
        f"Commissioning of {rig.name}", subtitle, [ReportSection("Record", parts)], one_page=True
    ).html
