"""`--rate` against a recording's own rate: it beats a guess, and a contradiction or a doubt is said."""

from dataclasses import replace

from stimrig import units
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.recording import Recording, checked_rate

_SAME = 0.001  # rates that differ by less than this fraction are one rate, rounded
_TOO_SLOW = 250.0  # Hz; a wave of a few milliseconds then falls between the samples


def _doubt(rate: float) -> str:
    shown = units.show(rate, "Hz", 6)
    cause = ", and times that step by 1 may only count the samples" if rate == 1 else ""
    return (
        f"a rate of {shown} is implausibly low for a response{cause}; "
        "if it is wrong, give the true one like --rate 2kHz"
    )


def settle_rate(recording: Recording, options: ImportOptions) -> None:
    """Put the recording on the clock of `--rate`, if its own is a guess or is implausible."""
    given = options.quantity("rate", "Hz")
    rates = {segment.rate for name in recording.units for segment in recording.segments(name)}
    own = max(rates)
    if given is None or any(abs(rate - given) <= _SAME * rate for rate in rates):
        if own < _TOO_SLOW:
            recording.notes.append(_doubt(own))
        return
    shown = units.show(own, "Hz", 6)
    if not recording.guessed_rate and own >= _TOO_SLOW:
        advice = '; if its times are in another unit, give that like --time "COL:ms"'
        recording.notes.append(
            f"--rate is not used, since the file gives {shown}{advice if recording.from_table else ''}"
        )
        return
    given = checked_rate(1 / given if given else 0.0, "--rate")
    for episode in recording.episodes:
        for name, segments in episode.signals.items():
            episode.signals[name] = [
                replace(each, start=each.start * own / given, rate=each.rate / own * given)
                for each in segments
            ]
        episode.events = {name: times * own / given for name, times in episode.events.items()}
    recording.guessed_rate = False
    recording.notes.append(f"the rate is {units.show(given, 'Hz', 6)}, as --rate says, and not {shown}")
