import itertools

import numpy as np
import pytest

from stimrig.protocol.blocks.ordering import shuffled
from stimrig.protocol.file import builtin_protocols, load_protocol, protocol_from

EXAMPLE = """\
name = "Two durations"
interval = "10 s"

[[block]]
kind = "recruitment"
voltages = { from = "80 V", to = "400 V", step = "40 V" }   # or a list
durations = ["50 us", "300 us"]
repeats = 3
"""


@pytest.fixture
def check(cli, tmp_path):
    def run(text, *words, encoding="utf-8"):
        (tmp_path / "p.toml").write_bytes(text.encode(encoding))
        return cli("check", tmp_path / "p.toml", "--json", *words)

    return run


@pytest.mark.parametrize("name", builtin_protocols())
def test_every_built_in_protocol_passes_its_dry_run_and_survives_being_written(cli, name):
    outcome = cli("check", name, "--json")
    assert outcome.code == 0, outcome.err
    assert outcome.json["estimated_s"] > 0
    protocol = load_protocol(name)
    assert protocol_from(protocol.to_table()).to_table() == protocol.to_table()


def test_the_dry_run_counts_pulses_and_time(check, cli):
    plan = check(EXAMPLE).json
    assert plan["pulses"] == 54
    assert plan["estimated_s"] == pytest.approx(53 * 10 + plan["cooling_s"], abs=2)
    assert cli("check", "truncation", "--json").json["pulses"] == 189


def test_without_a_dump_relay_truncation_needs_no_hand_switch(cli):
    for seed in range(5):
        assert (
            cli("check", "truncation", "--set", "dump_relay=false", "--seed", seed, "--json").json[
                "hand_switch"
            ]
            == 0
        )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("repeats", "repeets", 'block[1]: unknown key "repeets"; did you mean "repeats"'),
        ('"50 us"', "50", "durations[1]: 50 has no unit"),
        ('"50 us"', '"50 V"', "no unit of time"),
        ('"300 us"', '"300 ms"', "limits.longest"),
        ('"400 V"', '"440 V"', "limits.voltage"),
        ('"40 V"', '"0 V"', "more than zero"),
        ('"40 V"', '"70 V"', "do not land on"),
        ('"40 V"', '"0.000001 V"', "limit of 20000"),
        ("= 3", "= 0", "repeats"),
        ("= 3", "= 2000", "limit of 20000"),
        ("= 3", "= true", "needs a number"),
        ('"10 s"', '"0.2 s"', "limits.interval"),
        ('"recruitment"', '"recruitmint"', 'did you mean "recruitment"'),
        ('kind = "recruitment"', "", '"kind" is required'),
        ('"recruitment"', '"script"', "unknown kind"),
        ('durations = ["50 us", "300 us"]', "", "needs a duration"),
        ("[[block]]", "[[block]", "not valid TOML"),
        ('interval = "10 s"', 'window = "16ms:2ms"', "must end after it starts"),
    ],
)
def test_a_wrong_key_unit_or_value_is_refused_by_name(check, old, new, words):
    outcome = check(EXAMPLE.replace(old, new))
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err
    assert "p.toml" in outcome.err


def test_the_guard_refuses_a_whole_protocol_before_anything_is_charged(cli, tmp_path):
    truth = tmp_path / "truth.jsonl"
    outcome = cli(
        "run", "truncation", "--set", "coil=previous", "--fast", "--out", tmp_path / "s.h5", "--truth", truth
    )
    assert outcome.code == 2
    assert "peak current" in outcome.err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_people_save_it_gives_the_same_plan(check, encoding):
    untidy = EXAMPLE.replace("50 us", "0,05 ms").replace("300 us", "300µs").replace("kind", "Kind")
    untidy = (
        untidy.replace("recruitment", "Recruitment")
        .replace("[[block]]", "\n\n[[BLOCK]]")
        .replace("\n", "\r\n")
    )
    assert check(untidy, encoding=encoding).json == check(EXAMPLE).json


def test_a_random_order_keeps_every_pulse_and_can_be_reached():
    points = [
        (voltage, duration)
        for voltage in range(80, 401, 40)
        for duration in (0.8, 0.35, 0.1)
        for _ in range(3)
    ]
    orders = [shuffled(points, np.random.default_rng(seed), lambda p: p[0] * p[1], 0.0) for seed in (0, 0, 1)]
    assert orders[0] == orders[1] != orders[2]
    for order in orders:
        assert sorted(order) == sorted(points)
        assert all(b[0] >= a[0] * a[1] for a, b in itertools.pairwise(order))
        assert abs(np.corrcoef(np.arange(len(order)), [point[0] for point in order])[0, 1]) < 0.4


def test_a_mistake_in_the_only_block_is_reported_once(tmp_path, cli):
    (tmp_path / "p.toml").write_text('[[block]]\nkind = "recruitmen"\n')
    assert len(cli("check", tmp_path / "p.toml").err.splitlines()) == 1
