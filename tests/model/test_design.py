import itertools
import math
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from stimrig.errors import InputError
from stimrig.files.schema import validate
from stimrig.model.coil import CoilTable
from stimrig.model.design.requirements import Bounds, DesignChoice, DesignRequirements, Space
from stimrig.model.design.search import DesignOutcome, DesignSearch
from stimrig.model.scenarios import load_scenario
from stimrig.rig.config import load_rig
from stimrig.rig.design import design

BOUNDS = Bounds(400, 1600, 1200, 20, 10e-6, 300e-6)
NARROW = {"tries": 50, "shape": "solenoid", "min_wire": "0.4 mm", "max_wire": "0.41 mm"}


def test_the_written_coil_does_in_a_rig_and_a_scenario_what_the_search_says(cli, tmp_path):
    coil, figure = tmp_path / "best.toml", tmp_path / "trade-off.svg"
    limits = (
        "limits.voltage=350V",
        "limits.peak_current=900A",
        "limits.shortest=50us",
        "limits.longest=60us",
    )
    found = cli(
        "model", "design", *(f"--set={each}" for each in limits), "--tries", 50, "--shape", "solenoid",
        "--min-capacitance", "100uF", "--max-capacitance", "220uF", "--max-height", "3mm",
        "--out", coil, "--figure", figure, "--json",
    ).json  # fmt: skip
    best, trade_off = found["best"], found["trade_off"]
    assert tomllib.loads(coil.read_text(encoding="utf-8"))["coil"] == best["coil"]
    assert "new coil" in figure.read_text(encoding="utf-8")
    for each in trade_off:
        assert 1.25 * each["threshold_v"] <= 350 and 1.25 * each["peak_current_a"] <= 900
        assert 50 <= each["duration_us"] <= 60 and 100 <= each["capacitance_uf"] <= 220
    for one, other in itertools.pairwise(trade_off):
        assert one["energy_j"] <= other["energy_j"] and one["coil_heat_j"] > other["coil_heat_j"]

    keys = {"coil": str(coil), "capacitance": f"{best['capacitance_uf']} uF"}
    checked = load_scenario("kagan-igbt", {**keys, "duration": f"{best['duration_us']} us"}).threshold()
    assert (checked.amplitude, checked.energy) == approx((best["threshold_v"], best["energy_j"]), rel=1e-3)
    for text in ('coil = "best.toml"', coil.read_text(encoding="utf-8")):
        (tmp_path / "rig.toml").write_text(f"simulated = true\n{text}", encoding="utf-8")
        rig = load_rig(tmp_path / "rig.toml")
        assert rig.arrangement(rig.conditions).circuit.inductance * 1e6 == approx(best["inductance_uh"])

    new, measured = found["new_coil"], found["new_coil_measured"]
    assert (new["inductance_uh"], new["resistance_mohm"]) == approx((8.180, 58.4), rel=1e-3)
    as_listed = load_scenario("kagan-igbt", {"duration": f"{measured['duration_us']} us"}).threshold()
    assert measured["threshold_v"] == approx(as_listed.amplitude, rel=1e-3)
    assert found["ratios"]["as computed"] == approx(best["energy_j"] / new["energy_j"])
    assert found["ratios"]["as computed"] < 1 and "+64 % on the new coil" in found["known_errors"][0]


def test_a_thyristor_rig_has_no_duration_and_may_aim_at_temperature(cli):
    words = [f"--{key.replace('_', '-')}={value}" for key, value in NARROW.items()]
    outcome = cli("model", "design", "--rig", "simulated-thyristor", "--minimise", "temperature", *words)
    assert outcome.code == 0 and "known errors" in outcome.out
    rows = outcome.out.split("At the fibre threshold\n")[1].split("new coil")[0].splitlines()[1:]
    columns = list(zip(*(row.split() for row in rows), strict=True))
    rises = list(map(float, columns[9]))
    assert set(columns[4]) == {"–"} and rises == sorted(rises)
    for farads, volts, joules in zip(columns[3], columns[5], columns[7], strict=True):
        assert float(joules) == approx(float(farads) * 1e-6 * float(volts) ** 2 / 2, rel=0.002)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_what_trying_everything_finds(seed):
    keys = {
        "shape": "solenoid",
        "min_wire": "0.5 mm",
        "max_wire": "0.7 mm",
        "max_height": "3 mm",
        "tries": 400,
    }
    space = Space(
        validate(DesignRequirements, {**keys, "seed": seed, "max_capacitance": "100 uF"}, ""),
        BOUNDS,
        1.0,
        True,
    )

    def judge(c):
        """A slanting valley, whose floor is cut off by a limit."""
        energy = (
            1 + (c.turns * c.layers - 9) ** 2 / 50 + (c.capacitor - c.duration / 3) ** 2 / 9 + c.bore / 40
        )
        return DesignOutcome(
            energy + c.duration / 30, energy + 3 / (1 + c.wire), 7 / (1 + c.duration + c.wire)
        )

    # A larger bore is always worse here.
    ranges = range(4), [0], range(1, 8), range(1, 6), range(7), range(16)
    every = [judge(space.fitted(DesignChoice("solenoid", *each))) for each in itertools.product(*ranges)]
    search = DesignSearch(space, judge)
    search.run(lambda done: None)
    assert judge(search.front()[0]).energy == approx(min(each.energy for each in every if each.load <= 1))
    assert len(search.tried) < len(every) / 10


@settings(max_examples=60, deadline=None, database=None)
@given(
    st.sampled_from(["solenoid", "spiral", "figure-8"]),
    st.floats(5.2, 40),
    st.floats(0.5, 20),
    st.lists(st.floats(0, 1), min_size=6, max_size=6),
)
def test_every_choice_can_be_wound_within_the_size_limit(shape, across, high, shares):
    keys = {"shape": shape, "max_diameter": f"{across} mm", "max_height": f"{high} mm"}
    space = Space(validate(DesignRequirements, keys, ""), BOUNDS, 680e-6, True)
    windings = CoilTable.model_validate(space.coil(space.at(shape, shares)))._all_windings()
    assert sum(each.outer_diameter for each in windings) <= across * 1e-3 + 1e-11
    for each in windings:
        assert each.height <= high * 1e-3 + 1e-11 and each.inner_diameter >= 2e-3
        assert each.layers * each.wire * 1.09 < (each.outer_diameter - each.inner_diameter) / 2


def test_the_stated_errors_are_those_of_the_model():
    in_vivo = {"C1": 102, "C2": 104.8, "C3": 163.5, "C4": 134.5, "A": 137, "B": 161, "E": 107, "F": 121}
    ratios = [load_scenario("kagan-rlc", {"coil": c}).threshold().amplitude / v for c, v in in_vivo.items()]
    assert (round(min(ratios), 1), round(max(ratios), 1)) == (1.4, 1.9)
    for duration, times in (("300 us", 4), ("50 us", 6)):
        one, other = (
            load_scenario("kagan-rlc", {"duration": duration, "myelin": m}).threshold() for m in "MI"
        )
        assert math.floor(one.energy / other.energy + 0.5) == times


@pytest.mark.parametrize(
    ("brief", "keys", "cause"),
    [
        ({"max_diameter": "2 mm"}, {}, "no turn of"),
        ({"max_diameter": 12}, {}, "no unit"),
        ({"minimise": "cost"}, {}, "energy"),
        ({"min_wire": "3 mm"}, {}, "more than max_wire"),
        ({"tries": 10**9}, {}, "tries"),
        (NARROW, {"gap": "30 mm"}, "the nearest exceeds"),
    ],
)
def test_an_impossible_brief_is_refused(brief, keys, cause):
    with pytest.raises(InputError, match=cause):
        design(brief, settings=keys)


def test_the_command_never_overwrites(cli, tmp_path):
    (tmp_path / "best.toml").write_text("mine")
    outcome = cli("model", "design", "--out", tmp_path / "best.toml")
    assert outcome.code == 2 and (tmp_path / "best.toml").read_text() == "mine"
