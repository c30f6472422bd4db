"""Roth and Basser 1990, and Cretu, Darabant and Ciupa: a squid axon under a large coil."""

from collections.abc import Iterator

import numpy as np

from stimrig.model.papers.claims import Claim, found, solved, times
from stimrig.model.scenarios import Course, Cretu, RothBasser


def _field(fibre: RothBasser, peak: float, steepest: float, place: float) -> Iterator[Claim]:
    x = np.arange(5001) * 1e-5
    field = 1e6 * fibre.field(x)
    falling = (field[:-20] - field[20:]) / (x[20] - x[0])
    yield Claim("peak field for 1 A/µs", "V/m", field.max(), peak, tolerance=0.005)
    yield Claim("steepest gradient for 1 A/µs", "V/m²", falling.max(), steepest, tolerance=0.005)
    yield Claim("its place", "cm", 100 * x[10 + falling.argmax()], place)


def _breadth(course: Course) -> float:
    """How many centimetres of the fibre fire within 50 µs of the first."""
    return 100 * float(np.ptp(course.x[course.crossed < course.crossed.min() + 50e-6]))


def roth_basser() -> Iterator[Claim]:
    """Thresholds, sites and latencies"""
    fibre = RothBasser()
    yield from _field(fibre, 6.449, 192.0, 1.955)
    result = solved(fibre)
    threshold = times(result.amplitude)
    yield Claim("threshold, 3 Ω", "V", threshold, 6797, "30 to 32.5", 30 <= threshold <= 32.5)
    for key, value, independent in (
        ("resistance", "1.75 Ω", 4881), ("resistance", "0.3 Ω", 2451), ("inductance", "0.1 mH", 6783),
    ):  # fmt: skip
        yield Claim(f"threshold, {value}", "V", found("roth-basser", **{key: value}).amplitude, independent)
    yield Claim("just above threshold: site", "cm", times(result.site, 100), 2.1, 2.0, margin=0.051)
    yield Claim("just above threshold (1.02 ×): latency", "ms", times(result.latency, 1e3), None, 1.0)
    # So near the threshold the latency is too steep to compare at anything but the very same voltage.
    for factor, latency in ((1.01, 1.20), (1.04, 0.91)):
        weak = fibre.simulate(factor * 6797)
        yield Claim(f"at {factor} × 6797 V: latency", "ms", times(weak.latency, 1e3), latency)
    yield Claim("conduction velocity", "m/s", weak.velocity, 18.7)

    strong = fibre.simulate(15e3)
    latency = times(strong.latency, 1e3)
    text = "strong pulse (15 kV; the paper's is 150 V)"
    yield Claim(f"{text}: latency", "ms", latency, 0.25, "short", latency < 0.5, margin=0.006)
    yield Claim(
        f"{text}: site's breadth", "cm", _breadth(strong), None, "broad", _breadth(strong) > _breadth(weak)
    )

    ringing = fibre.changed({"resistance": "0.3 Ohm"}).simulate(3500)
    text, crossed = "ringing (0.3 Ω, 3500 V; the paper's is 35 V)", ringing.crossed
    yield Claim(f"{text}: first site", "cm", times(ringing.site, 100), 2.0, margin=0.051)
    yield Claim(f"{text}: its latency", "ms", times(ringing.latency, 1e3), 0.43, 0.4, margin=0.006)
    # A site of its own fires before the places on either side of it.
    second = int(np.where(ringing.x < -0.01, crossed, np.inf).argmin())
    apart = bool(crossed[second] < min(crossed[second - 1], crossed[second + 1]))
    yield Claim(
        f"{text}: second site", "cm", 100 * ringing.x[second], -2.0, "the other side", apart, margin=0.051
    )
    yield Claim(f"{text}: its latency", "ms", 1e3 * crossed[second], 1.02)
    between = np.arange(second, int(crossed.argmin()) + 1)
    met = between[crossed[between].argmax()]
    yield Claim(
        f"{text}: the spikes meet at", "cm", 100 * ringing.x[met], None, "they collide", met in between[1:-1]
    )


def cretu() -> Iterator[Claim]:
    """Thresholds in an arm, with a membrane that varies"""
    yield from _field(Cretu(), 4.166, 132.7, 1.89)
    plain = {}
    for ohms, rows in (
        (3, (("none", 37, 9904), ("gna", 100, 9528), ("gk", 30, 10093), ("cm", 37, 10407),
             ("all", 45, 10286))),
        (1.75, (("none", 10, 7104), ("gna", 25, None), ("gk", 5, None), ("cm", 10, None), ("all", 20, None))),
    ):  # fmt: skip
        for varied, paper, independent in rows:
            name = f"{ohms} Ω, varied = {varied}"
            threshold = times(found("cretu", resistance=f"{ohms} Ohm", varied=varied).amplitude)
            # The paper says "over 100 V" of sodium at 3 Ω.
            yield Claim(f"{name}: threshold", "V", threshold, independent, paper)
            if varied == "none":
                plain[ohms] = threshold
                continue
            ratio, theirs = threshold / plain[ohms], round(paper / rows[0][1], 2)
            expected = None if independent is None else round(independent / 9904, 3)
            yield Claim(f"{name}: over the uniform membrane's", "×", ratio, expected, theirs)
    ratio = plain[1.75] / plain[3]
    yield Claim("threshold at 1.75 Ω over that at 3 Ω", "×", ratio, 0.717, 0.27, direction=ratio < 1)
