"""Mmax: each muscle's mean response to supramaximal electrical stimuli."""

import math
from collections import defaultdict

from stimrig.analysis.plateau import Plateau, find_plateau
from stimrig.results.analysis import Analysis


def electrical_plateaus(analysis: Analysis) -> dict[str, dict[str, Plateau]]:
    """For each block of electrical stimuli in turn, each muscle's plateau."""
    blocks: dict[str, dict[str, list[tuple[float, float]]]] = defaultdict(lambda: defaultdict(list))
    for trial in analysis.usable("electrical-maximum"):
        for channel in trial.sweeps:
            if not math.isnan(size := analysis.measures(trial.number, channel).size):
                blocks[trial.block][channel].append((trial.intensity or 0.0, size))
    return {
        block: {channel: find_plateau(*zip(*points, strict=True)) for channel, points in channels.items()}
        for block, channels in blocks.items()
    }


def electrical_maxima(analysis: Analysis) -> dict[str, dict[str, float]]:
    """For each block of electrical stimuli in turn, each muscle's Mmax."""
    return {
        block: {channel: plateau.mean for channel, plateau in plateaus.items()}
        for block, plateaus in electrical_plateaus(analysis).items()
    }


def mmax_notes(analysis: Analysis) -> list[str]:
    """A clause for each block in which some M-waves were still growing."""
    return [
        f'in "{block}" the M-waves of {", ".join(growing)} reached no plateau, so Mmax may read low'
        for block, plateaus in electrical_plateaus(analysis).items()
        if (growing := [channel for channel, plateau in plateaus.items() if not plateau.reached])
    ]
