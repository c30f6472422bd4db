"""The parts of a report and the one page made of them. Every text is escaped here, and nowhere else."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from importlib import resources
from typing import Literal

from matplotlib.figure import Figure

from stimrig.presentation.formats import cell, printable
from stimrig.report.drawing import saved

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_NUMERIC = re.compile(r"(?:[-+–<±*(),.\de ]| to ){0,40}")
_MEDIA = {"svg": "image/svg+xml", "pdf": "application/pdf"}


@dataclass(frozen=True)
class Text:
    """A paragraph. `good`, `warning` and `bad` stand out as verdicts."""

    text: str
    tone: Literal["plain", "aside", "good", "warning", "bad"] = "plain"


@dataclass(frozen=True)
class Facts:
    """Labelled values. One that is None or empty is left out. `large` makes them the page's headline."""

    pairs: Sequence[tuple[str, object]]
    large: bool = False


@dataclass(frozen=True)
class HtmlTable:
    """Its values are shown as `cell` words them.

    An empty column is left out, and so is a table with no rows. With `groups`, the first column is
    written only where it changes.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""
    groups: bool = False
    small: bool = False


@dataclass(frozen=True)
class HtmlFigure:
    """`name` becomes the saved files' name."""

    name: str
    caption: str
    figure: Figure


Part = Text | Facts | HtmlTable | HtmlFigure


@dataclass(frozen=True)
class ReportSection:
    """A section with no parts is left out."""

    title: str
    parts: Sequence[Part]


@dataclass(frozen=True)
class Page:
    """The HTML, and each figure as SVG and PDF by file name."""

    html: str
    figures: dict[str, bytes] = field(default_factory=dict)


def _text(value: object) -> str:
    return escape(printable(cell(value), keep="\n"))


def _slug(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", text.lower().replace("µ", "u")).strip("-")[:60]


def _table(table: HtmlTable) -> str:
    if not table.rows:
        return ""
    columns: list[tuple[str, str, list[str]]] = []
    for name, values in zip(table.header, zip(*table.rows, strict=True), strict=True):
        texts = list(map(cell, values))
        if any(texts):
            numeric = all(_NUMERIC.fullmatch(text) for text in texts) and bool(columns)
            kind = "number" if numeric else "long" if max(map(len, texts)) > 28 else "word"
            columns.append((name, kind, texts))
    head = "".join(f'<th class="{kind}">{_text(name)}</th>' for name, kind, _ in columns)
    rows = []
    for index, row in enumerate(table.rows):
        again = bool(table.groups and index and row[0] == table.rows[index - 1][0])
        cells = (
            f'<td class="{kind}">{"" if again and not place else _text(texts[index])}</td>'
            for place, (_, kind, texts) in enumerate(columns)
        )
        rows.append(f"{'<tr class=again>' if again else '<tr>'}{''.join(cells)}</tr>\n")
    caption = f"<caption>{_text(table.caption)}</caption>" if table.caption else ""
    styles = {"table": True, "short": len(rows) <= 16, "small": table.small}
    classes = " ".join(name for name, applies in styles.items() if applies)
    return (
        f'<div class="{classes}"><table>{caption}<thead><tr>{head}</tr></thead>'
        f"<tbody>\n{''.join(rows)}</tbody></table></div>"
    )


def _plot(plot: HtmlFigure, figures: dict[str, bytes]) -> str:
    number = len(figures) // len(_MEDIA) + 1
    links, addresses = [], {}
    for kind, content in saved(plot.figure, list(_MEDIA)).items():
        name = f"{number:02d}-{_slug(plot.name)}.{kind}"
        figures[name] = content
        addresses[kind] = f"data:{_MEDIA[kind]};base64,{base64.b64encode(content).decode()}"
        links.append(f'<a download="{name}" href="{addresses[kind]}">{kind.upper()}</a>')
    narrow = ' class="narrow"' if plot.figure.get_figwidth() < 6 else ""
    return (
        f'<figure><img{narrow} alt="{_text(plot.caption)}" src="{addresses["svg"]}">'
        f"<figcaption><b>Figure {number}.</b> "
        f'{_text(plot.caption)} <span class="save">Save as {" or ".join(links)}</span></figcaption></figure>'
    )


def _part(part: Part, figures: dict[str, bytes]) -> str:
    if isinstance(part, Text):
        return f'<p class="{part.tone}">{_text(part.text)}</p>' if part.text else ""
    if isinstance(part, Facts):
        pairs = [(label, value) for label, value in part.pairs if value is not None and value != ""]
        items = "".join(
            f"<div><dt>{_text(label)}</dt><dd>{_text(value)}</dd></div>" for label, value in pairs
        )
        return f'<dl class="{"large" if part.large else "plain"}">{items}</dl>'
    return _table(part) if isinstance(part, HtmlTable) else _plot(part, figures)


def render(title: str, subtitle: str, sections: Sequence[ReportSection], one_page: bool = False) -> Page:
    """A page that needs no other file, no network and no script. With `one_page` it prints small."""
    figures: dict[str, bytes] = {}
    links: list[str] = []
    body = []
    for section in sections:
        if content := "\n".join(filter(None, (_part(part, figures) for part in section.parts))):
            anchor = f"{_slug(section.title)}-{len(links) + 1}"
            links.append(f'<a href="#{anchor}">{_text(section.title)}</a>')
            body.append(f'<section id="{anchor}"><h2>{_text(section.title)}</h2>\n{content}\n</section>')
    style = resources.files("stimrig.report").joinpath("page.css").read_text(encoding="utf-8")
    lines = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_text(title)}</title><style>\n{style}</style></head>",
        '<body class="sheet">' if one_page else "<body>",
        f"<header><h1>{_text(title)}</h1><p>{_text(subtitle)}</p><nav>{' '.join(links)}</nav></header>",
        "<main>",
        *body,
        "</main></body></html>\n",
    ]
    return Page("\n".join(lines), figures)
