"""`simulation.responses`, on tables whose curves are known in closed form."""

import json

import numpy as np
import pytest
from rig_in_process import Played, blocks

from stimrig.errors import InputError
from stimrig.launch.prepare import prepare, resuming
from stimrig.launch.rehearsal import load_rehearsal
from stimrig.rig.config import load_rig
from stimrig.sim.recorded_animal import RecordedAnimal

WINDOWS = (("TA", "M", 200), ("TA", "H", 120), ("MG", "early", 160))
CURVE = {
    "kind": "recruitment",
    "voltages": ["100 V", "150 V", "340 V"],
    "durations": ["300 us"],
    "repeats": 2,
}


def share(stimulus, criterion):
    return 1 / (1 + 4 * (criterion / np.maximum(stimulus, 1e-9)) ** 12)


def scan(path, header="stimulus_mA,cmap_mV", scatter=0.0):
    """7 mV, with its criterion at 8 mA."""
    stimuli = np.geomspace(20, 4, 500)
    sizes = 7 * share(stimuli, 8) * np.random.default_rng(0).normal(1, scatter, 500)
    path.write_text("\n".join([header, *(f"{x:.4f},{y:.4f}" for x, y in zip(stimuli, sizes, strict=True))]))
    return path


def animal_of(path, **keys):
    rig = load_rig(
        "simulated", {f"simulation.{key}": value for key, value in {"responses": str(path), **keys}.items()}
    )
    return RecordedAnimal(1, load_rehearsal(rig).muscles, rig), rig.arrangement(rig.conditions)


def test_the_rig_records_the_tables_amplitudes_and_the_truth_is_the_tables(tmp_path):
    settings = {"simulation.responses": str(scan(tmp_path / "scan.csv"))}
    protocol = blocks({"kind": "electrical-maximum"}, CURVE)
    run = Played(protocol, tmp_path / "s.h5", settings=settings, truth=tmp_path / "truth")
    for trial in run.trials[-6:]:
        expected = 7e-3 * share(trial.initial_voltage, 150)
        assert trial.amplitudes["TA"] == pytest.approx(expected, abs=0.15e-3)
    assert run.trials[-7].amplitudes["LG"] == pytest.approx(7e-3, rel=0.01)
    lines = [json.loads(line) for line in (tmp_path / "truth").read_text().splitlines()]
    pulse, criterion = (next(x for x in lines if x["event"] == event) for event in ("pulse", "criterion"))
    assert criterion["energy_j"] == pytest.approx(
        pulse["energy_j"] * (150 / pulse["voltage_v"]) ** 2, rel=0.005
    )


def test_the_tables_own_scatter_is_kept(tmp_path):
    for scatter in (0.02, 0.15):
        animal, place = animal_of(scan(tmp_path / "scan.csv", scatter=scatter), threshold="120 V")
        pulses = enumerate(np.linspace(200, 290, 300))
        sizes = [animal.magnetic(place, 300e-6, volts, 0.0, n).amplitude("LG") for n, volts in pulses]
        assert np.std(sizes) / np.mean(sizes) == pytest.approx(scatter, rel=0.2)


def test_a_sessions_trials_keep_their_volts_channels_durations_and_mmax(tmp_path):
    criteria = {("TA", 50): 260, ("TA", 300): 170, ("lg", 50): 230, ("lg", 300): 205}
    rows = ["channel;status;initial_voltage_v;duration_us;intensity;amplitude_mv;offset_mm"]
    for (name, width), criterion in criteria.items():
        for volts in [*range(80, 401, 20)] * 2:
            rows.append(f"{name};ok;{volts};{width};;{10 * share(volts, criterion):.3f};1")
        rows += [f"{name};misfire;300;{width};;0;1", f"{name};ok;240;{width};;0;2"]
        rows += [f"{name};ok;;;{volts};{10 * share(volts, 0.9):.3f};" for volts in (0.5, 0.9, 1.5, 2, 3)]
    (path := tmp_path / "trials.csv").write_text("\n".join(rows).replace(".", ","))
    animal, place = animal_of(path)
    for (name, width), criterion in criteria.items():
        assert animal.true_voltage(place, width / 1e6)[name.upper()] == pytest.approx(criterion, rel=0.005)
    assert animal.electrical(0.9, 0.0, 0).amplitude("TA") / animal.electrical(3, 0.0, 0).amplitude(
        "TA"
    ) == pytest.approx(0.2)
    animal.slip(10.0)
    assert animal.true_voltage(place, 300e-6, 20.0)["TA"] > 1.1 * 170


def test_a_path_is_relative_to_the_rig_file_and_a_resumed_run_needs_the_same_table(tmp_path, monkeypatch):
    (lab := tmp_path / "lab").mkdir()
    table = scan(lab / "last.csv", scatter=0.1)
    (lab / "rig.toml").write_text('[simulation]\nresponses = "last.csv"\n')
    monkeypatch.chdir(tmp_path)
    out = tmp_path / "s.h5"
    Played(blocks(CURVE), out, "lab/rig.toml", faults=["interlock-open@3"])
    monkeypatch.chdir(lab)
    assert resuming(out).rig.simulation.responses == str(table)
    scan(table, scatter=0.2)
    with pytest.raises(InputError, match="has changed since"):
        resuming(out)
    scan(table, scatter=0.1)
    run = Played(blocks(CURVE), out, resume=True)
    assert run.session.outcome == "finished"
    assert max(trial.amplitudes["LG"] for trial in run.session.trials[3:]) == pytest.approx(7e-3, rel=0.3)


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        (None, {}, "simulation.responses: .*t.csv"),
        ("rat,stimulus,mv\n1,1,0\n2,1,0\n", {}, "holds 2 recordings.*simulation.recording=1"),
        ("rat,stimulus,cmap_mV\n1,1,0\n2,1,0\n", {"recording": 3}, 'has no rat "3"'),
        ("stimulus,cmap_mV\n1,0\n2,5\n", {}, "three or more different stimuli"),
        ("stimulus,cmap_mV\n1,5\n2,5\n3,5\n", {}, "from below threshold to above"),
        ("stimulus,cmap_mV\n1,0\n2,big\n3,5\n", {}, 'row 3, column "cmap_mV"'),
        ("stimulus,cmap_V\n1,0\n2,3\n3,5\n", {}, "check its unit"),
        ("stimulus,cmap\n1,0\n2,3000\n3,5000\n", {}, "amplitude_column"),
        ("a,b,c\n1,0,1\n2,3,1\n3,5,1\n", {}, "it has a, b, c"),
        ("stimulus,cmap_mV\n1,0\n2,3\n3,5\n", {"animal": "drift"}, "only one of them"),
    ],
)
def test_a_table_that_cannot_serve_is_refused_before_any_file_is_made(tmp_path, text, keys, said):
    if text:
        (tmp_path / "t.csv").write_text(text)
    settings = {
        f"simulation.{key}": value for key, value in {"responses": str(tmp_path / "t.csv"), **keys}.items()
    }
    with pytest.raises(InputError, match=said):
        prepare(blocks(CURVE), tmp_path / "s.h5", settings=settings)
    assert not (tmp_path / "s.h5").exists()


def test_a_column_for_each_muscle_and_each_channels_first_window(tmp_path):
    levels = range(80, 401, 10)
    wide = [f"{v},{9000 * share(v, 200):.0f},{4000 * share(v, 160):.0f}" for v in levels]
    long = [f"{v},{name},{window},{5 * share(v, at):.3f}" for v in levels for name, window, at in WINDOWS]
    for header, rows in (("Voltage (V),TA (µV),MG (µV)", wide), ("volts_V,muscle,window,amplitude_mV", long)):
        (path := tmp_path / "t.csv").write_text("\n".join([header, *rows]), "utf-8")
        animal, place = animal_of(path)
        found = animal.true_voltage(place, 300e-6)
        assert (found["TA"], found["MG"]) == pytest.approx((200, 160), rel=0.005)
