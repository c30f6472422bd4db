"""The state of the preparation: the search for the coil's position, and the controls."""

import math

from stimrig.presentation.formats import with_unit
from stimrig.presentation.terms import OFFSET_AXIS, size_name
from stimrig.report import drawing
from stimrig.report.page import HtmlFigure, HtmlTable, Part, Text
from stimrig.results.analysis import Analysis
from stimrig.results.controls import positions, verdict
from stimrig.results.mmax import electrical_maxima, mmax_notes
from stimrig.results.sweeps import shown_unit


def parts(analysis: Analysis) -> list[Part]:
    found: list[Part] = []
    scale, unit = shown_unit("V", analysis.settings.size)
    if searches := {block: places for block, places in positions(analysis).items() if any(places.values())}:
        figure, panels = drawing.panels(len(searches), height=1.9, wide=False)
        for axes, (block, places) in zip(panels, searches.items(), strict=True):
            for index, channel in enumerate(analysis.channels):
                sizes = [place.get(channel, math.nan) * scale for place in places.values()]
                offsets = [offset * 1e3 for offset in places]
                axes.plot(offsets, sizes, "o-", color=drawing.colour(index), label=channel)
            label = with_unit(size_name(analysis.settings), unit)
            axes.set(title=block, xlabel=OFFSET_AXIS, ylabel=label, ylim=(0, None))
        drawing.legend(figure)
        found.append(HtmlFigure("position", "Mean response at each position of the coil.", figure))
    rows = [
        [block, *(sizes.get(channel, math.nan) * scale for channel in analysis.channels)]
        for block, sizes in electrical_maxima(analysis).items()
    ]
    caption = f"Mmax: the mean M-wave on the plateau of the hook electrode's stimuli ({unit})"
    found.append(HtmlTable(["Block", *analysis.channels], rows, caption))
    found += [Text(f"{note[0].upper()}{note[1:]}.", "warning") for note in mmax_notes(analysis)]
    controls = verdict(analysis)
    changes = (("Threshold energy (J)", controls.criterion, 1), (f"Mmax ({unit})", controls.maximum, scale))
    rows = [
        [name, first * factor, last * factor, round(change * 100, 1), controls.limit * 100]
        for name, (first, last, change), factor in changes
        if math.isfinite(change)
    ]
    header = ["Control", "First", "Last", "Change (%)", "Limit (%)"]
    return [*found, HtmlTable(header, rows, "The first and last controls, as the mean of the muscles")]
