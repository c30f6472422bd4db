"""`stimrig model papers`: each paper's claims beside what the model computes now."""

import argparse
from collections import Counter
from pathlib import Path

from stimrig.cli import common
from stimrig.model.papers import PAPERS, PaperComparison, check_papers, chosen_papers
from stimrig.model.papers.claims import Claim
from stimrig.presentation.formats import FINE

_KEY = (
    "A number reproduces when it is within 10 % of the paper's (a gate within 0.05). The independent\n"
    "value is NEURON's, another solver's or a closed form's. M is capacitive myelin, and I insulating."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=f"{', '.join(PAPERS)} (default: all)")
    parser.add_argument(
        "--all", action="store_true", help="add the cases that have an independent value but no paper's claim"
    )
    parser.add_argument("--figures", type=Path, metavar="DIR", help="draw each paper's figure in this folder")
    parser.add_argument("--format", choices=("png", "svg", "pdf"), default="png", help="of the figures")
    common.add_overwrite(parser)
    common.add_json(parser)


def _row(claim: Claim) -> list[object]:
    computed = "none" if claim.computed is None else claim.computed
    independent = None if claim.independent is None else f"{claim.independent:g}"
    if claim.agrees is False:
        independent = f"{independent} NOT MET"
    return [claim.text, claim.unit, claim.paper, computed, independent, claim.verdict]


def _print(findings: list[PaperComparison]) -> None:
    for finding in findings:
        print(f"{PAPERS[finding.paper]}: {finding.title}\n")
        header = ["Claim", "Unit", "Paper", "Computed", "Independent", "Verdict"]
        common.print_table(header, map(_row, finding.claims), FINE)
        print()
    claims = [claim for finding in findings for claim in finding.claims]
    verdicts, met = Counter(claim.verdict for claim in claims), Counter(claim.agrees for claim in claims)
    print(
        f"{_KEY}\n\nOf the papers' claims, {verdicts['reproduces']} reproduce, "
        f"{verdicts['in direction only']} hold in direction only, "
        f"and {verdicts['does not reproduce']} do not.\n"
        f"{met[True]} of {met[True] + met[False]} independent values are met."
    )


def run(args: argparse.Namespace) -> int:
    papers = chosen_papers(args.papers)
    if args.figures:
        from stimrig.report.model_papers import figure_paths

        paths = figure_paths(papers, args.figures, args.format, args.overwrite)
    with common.progress("Computing the claims") as report:
        findings = check_papers(papers, everything=args.all, progress=report)
    if args.json:
        rows = [
            {"source": PAPERS[finding.paper], "table": finding.title, **claim.as_json()}
            for finding in findings
            for claim in finding.claims
        ]
        common.print_json({"claims": rows})
    else:
        _print(findings)
    if args.figures:
        from stimrig.report.model_papers import save_figure

        for paper, path in paths.items():
            save_figure(paper, path, args.overwrite)
            common.warn(f"wrote {path}")
    return int(any(claim.agrees is False for finding in findings for claim in finding.claims))
