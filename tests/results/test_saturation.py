import math

import numpy as np
import pytest
from made_sessions import NEW, Made, energy

from stimrig.results.analysis import analyse
from stimrig.results.cohort import Cohort
from stimrig.results.saturation import names_a_plateau
from stimrig.results.table_statistics import table_statistics

SHORT, LONG = 50e-6, 300e-6


def rat(seed, midpoints, plateaus=(1.0, 1.0), hook=()):
    """As in a real nerve, the last motor units come in slowly, which no logistic in energy follows."""
    made = Made(f"rat {seed}", maxima={"LG": 4e-3 * (seed + 1)}, scatter=0.04, seed=seed)
    for level in hook:
        made.trial(min(level, 1.0), block="Hook", kind="electrical-maximum", intensity=level)
    for duration, midpoint, plateau in zip((SHORT, LONG), midpoints, plateaus, strict=True):
        for volts in [*range(80, 401, 40)] * 3:
            share = plateau / (1 + (midpoint * (1 + 0.01 * seed) / volts) ** 10)
            pulse = {"set_voltage": volts, "initial_voltage": volts, "energy": energy(volts, duration)}
            made.trial(share, block="Main", kind="recruitment", conditions=NEW, duration=duration, **pulse)
    return made


def statistics(animals):
    found = Cohort([analyse(each.session()) for each in animals]).statistics
    return found, found.anova[0], [each["mean"] for each in found.means if each["value"] == "A"]


@pytest.mark.parametrize("hook", [(), (0.3, 0.6, 1, 1.25, 1.5, 2, 2, 2, 2)])
def test_a_whole_muscle_is_one_and_a_real_difference_has_no_note(hook):
    _, anova, means = statistics(rat(seed, (190, 170), (0.8, 1.0), hook) for seed in range(6))
    assert means == pytest.approx([0.8, 1], rel=0.05)
    assert anova["p"] < 0.001
    assert anova["notes"] == []


def test_one_animal_that_stops_short_does_not_blunt_a_real_difference():
    found, anova, _ = statistics(rat(seed, (190 if seed else 330, 170), (0.8, 1.0)) for seed in range(6))
    assert anova["notes"] == []
    assert any("1 at 50 µs); the difference in A remains" in note for note in found.notes)


def test_curves_that_stop_short_are_named_in_the_json_the_terminal_and_the_report(cli, tmp_path):
    files = [rat(seed, (310, 170), hook=(0.2, 0.4, 0.6)).save(tmp_path / f"{seed}.h5") for seed in range(3)]
    found = cli("stats", *files, "--json").json
    said = "3 of 6 curves stop short of their plateau (3 at 50 µs)"
    assert found["anova"][0]["notes"][0].startswith(said)
    assert 'rat 0: in "Hook" the M-waves of LG reached no plateau, so Mmax may read low.' in found["notes"]
    assert f"(1) {said}" in cli("stats", *files).out
    cli("report", *files, "--out", tmp_path / "cohort.html")
    assert f"(1) {said}" in (tmp_path / "cohort.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("share", "status", "note"),
    [(0.96, "ok", "by only 4"), (0.75, "not_saturated", "stop short"), (0.75, "ok", None)],
)
def test_a_table_of_a_is_qualified_by_what_it_shows(tmp_path, share, status, note):
    rows = ["animal,width,A (mV),status"]
    for animal, size in enumerate(np.linspace(5, 15, 8)):
        rows += [f"{animal},50,{size * share + math.sin(animal) / 100},{status}", f"{animal},300,{size},ok"]
    (path := tmp_path / "fits.csv").write_text("\n".join(rows))
    (anova,) = table_statistics(path, "animal", "width", "A").anova
    assert anova["p"] < 0.01
    assert note in anova["notes"][0] if note else anova["notes"] == []


def test_amperes_are_no_plateau():
    assert all(map(names_a_plateau, ["A", "a", "A_mV", "Plateau (A)", "normalised_A"]))
    assert not any(map(names_a_plateau, ["peak_current_a", "Current (A)", "Angle", "area"]))


def test_an_a_extrapolated_far_beyond_the_muscle_is_left_out_of_the_mean():
    hook = (0.3, 0.6, 1, 1.25, 1.5, 2, 2)
    animals = [rat(seed, (190, 170), hook=hook) for seed in range(3)]
    animals.append(rat(3, (420, 170), (3.0, 1.0), hook))
    found, anova, means = statistics(animals)
    assert means == pytest.approx([1, 1], rel=0.05)
    assert [(each["subject"], each["from"]) for each in found.dropped] == [
        ("rat 3", "the mean A of LG at 50 µs")
    ]
    assert "stop short" in anova["notes"][0]
