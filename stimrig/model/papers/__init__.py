"""The papers' claims, each computed now and set beside the paper's value and an independent one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from stimrig.errors import InputError
from stimrig.files.schema import fold, suggest
from stimrig.model.papers.claims import Claim, Study
from stimrig.model.solver.threads import in_threads

PAPERS = {
    "kagan": "Kagan 2017",
    "roth-basser": "Roth and Basser 1990",
    "cretu": "Cretu, Darabant and Ciupa",
    "ye": "Ye 2022",
    "ye-barrett": "Ye and Barrett 2021",
}


@dataclass(frozen=True)
class PaperComparison:
    """One table of claims. `paper` is a key of `PAPERS`."""

    paper: str
    title: str
    claims: tuple[Claim, ...]


def studies(paper: str, everything: bool) -> list[Study]:
    """The tables of a paper's claims; with `everything`, also those that have only independent values."""
    from stimrig.model.papers import kagan_coils as coils
    from stimrig.model.papers import kagan_pulses as pulses
    from stimrig.model.papers import kagan_variants as variants
    from stimrig.model.papers import squid, ye_axon, ye_soma

    claimed: dict[str, list[Study]] = {
        "kagan": [
            coils.conduction, coils.coils, coils.field, coils.time_to_peak, coils.simulated_thresholds,
            coils.living_thresholds, coils.ratios, variants.tissues, variants.widened_drive,
            variants.node_drive, coils.gap, coils.capacitance, pulses.truncation, pulses.whole_circuit,
        ],
        "roth-basser": [squid.roth_basser],
        "cretu": [squid.cretu],
        "ye": [ye_axon.activation, ye_axon.sites, ye_axon.gates, ye_axon.real_pulse],
        "ye-barrett": [ye_soma.firing, ye_soma.block, ye_soma.limits, ye_soma.real_train],
    }  # fmt: skip
    further: dict[str, list[Study]] = {
        "kagan": [
            coils.all_fields, variants.more_thresholds, variants.positions, variants.readings, pulses.edges,
            pulses.pulse_variants,
        ],
        "ye": [ye_axon.all_thresholds],
        "ye-barrett": [ye_soma.all_states, ye_soma.all_blocks],
    }  # fmt: skip
    return claimed[paper] + (further.get(paper, []) if everything else [])


def chosen_papers(names: Sequence[str]) -> list[str]:
    """The keys of `PAPERS` that `names` mean; all of them for none."""
    named = {fold(name) for name in ([names] if isinstance(names, str) else names)}
    if unknown := sorted(named - set(map(fold, PAPERS))):
        raise InputError(f'"{unknown[0][:60]}" is not one of the papers; {suggest(unknown[0], list(PAPERS))}')
    return [paper for paper in PAPERS if not named or fold(paper) in named]


def _plain(claim: Claim) -> Claim:
    missing = claim.computed is None or not math.isfinite(claim.computed)
    return replace(claim, computed=None if missing else float(claim.computed or 0.0))


def check_papers(
    papers: Sequence[str] = (), *, everything: bool = False, progress: Callable[[float], None] | None = None
) -> list[PaperComparison]:
    """Compute the claims of the papers named, by default of all, on every core.

    `everything` adds the cases for which there is an independent value but no claim.
    """
    work = [(paper, study) for paper in chosen_papers(papers) for study in studies(paper, everything)]
    done = []

    def compute(item: tuple[str, Study]) -> PaperComparison:
        paper, study = item
        finding = PaperComparison(paper, study.__doc__ or study.__name__, tuple(map(_plain, study())))
        done.append(study)
        if progress:
            progress(len(done) / len(work))
        return finding

    return in_threads(compute, work, None)
