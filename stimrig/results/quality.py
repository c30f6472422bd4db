"""What is wrong with a trial's sweeps or a curve's, and the option that would cure it."""

from collections.abc import Sequence

from stimrig.analysis.measures import Measures
from stimrig.results.settings import Settings
from stimrig.trial import Trial


def sweep_quality(trial: Trial, channel: str, measures: Measures) -> list[str]:
    """The words for one sweep."""
    return ["clipped"] if channel in trial.labels.get("clipped", ()) else []


def curve_quality(
    channel: str, trials: Sequence[Trial], measures: Sequence[Measures], settings: Settings
) -> dict[str, str]:
    """The words for one channel of these trials, each with its note."""
    clipped = sum("clipped" in sweep_quality(t, channel, m) for t, m in zip(trials, measures, strict=True))
    return {"clipped": f"{clipped} of the sweeps are clipped, and read too low"} if clipped else {}
