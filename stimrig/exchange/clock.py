"""`--rate` against a recording's own rate: it beats a guess, and a contradiction is said."""

from dataclasses import replace

from stimrig import units
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.recording import Recording, checked_rate

_SAME = 0.001  # rates that differ by less than this fraction are one rate, rounded


def settle_rate(recording: Recording, options: ImportOptions) -> None:
    """Put the recording on the clock of `--rate`, if its own is a guess or only counts the samples."""
    given = options.quantity("rate", "Hz")
    rates = {segment.rate for name in recording.units for segment in recording.segments(name)}
    if given is None or any(abs(rate - given) <= _SAME * rate for rate in rates):
        return
    own = max(rates)
    shown = units.show(own, "Hz", 6)
    if not recording.guessed_rate and rates != {1.0}:
        advice = (
            '; if its times are in another unit, give that like --time "COL:ms"'
            if recording.from_table
            else ""
        )
        recording.notes.append(f"--rate is not used, since the file gives {shown}{advice}")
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
