import csv
import socket

import numpy as np
import pytest
from PIL import Image
from pytest import approx

from stimrig import __version__
from stimrig.errors import InputError, StimrigError
from stimrig.model.scenarios import load_scenario
from stimrig.model.sweep import SweepPlan, sweep, workers
from stimrig.model.tissue.section import builtin_section

GAPS = {"gap": "0mm:3mm:7"}


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("STIMRIG_CACHE", str(tmp_path / "cache"))


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1",
        dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False},
    ) as running:  # fmt: skip
        yield running.scheduler_address


def test_a_map_has_neurons_thresholds_in_order(cli):
    words = ("model", "sweep", "kagan-rlc", "--vary", "coil=A,D,G", "--vary", "gap=0mm:3mm:4")
    results = cli(*words, "--json").json["results"]
    assert [(each["coil"], each["gap_mm"]) for each in results] == [(c, g) for c in "ADG" for g in range(4)]
    neuron = [210.6, 333.6, 510.5, 757.7, 162.1, 229.8, 315.7, 424.3, 284.7, 628.9, 1227.7, 2157.6]
    assert [each["threshold_v"] for each in results] == approx(neuron, rel=0.005)
    assert {"energy_j", "site_mm", "latency_ms"} < set(results[0])
    label, *volts = cli(*words).out.splitlines()[-2].split()
    assert (label, list(map(float, volts))) == ("D", approx(neuron[4:8], rel=0.005))


def test_batches_and_cores_do_not_change_a_point():
    vary = {"diameter": "8um:16um:41", "duration": ["50 us", "0.3 ms"]}
    one, several = (sweep("kagan-igbt", vary, jobs=jobs) for jobs in (1, 3))
    assert one.thresholds == approx(several.thresholds, rel=1e-9)
    assert one.rows[51]["diameter_um"] == 13 and one.rows[51]["duration_us"] == 300
    assert one.thresholds[25] == approx([283.6, 228.1], rel=0.005)
    alone = load_scenario("kagan-igbt", {"diameter": "16 um", "duration": "50 us"}).threshold()
    assert one.thresholds[-1, 0] == approx(alone.amplitude, rel=2e-4)


@pytest.mark.parametrize(
    ("key", "values", "column", "expected"),
    [
        ("gap", "500 µm : 1,5 mm : 3", "gap_um", (500, 1000, 1500)),
        ("Offset", "0.3mm:-0.1mm:5", "offset_mm", (0.3, 0.2, 0.1, 0, -0.1)),
        ("gap", "0,5mm;1mm", "gap_mm", (0.5, 1)),
        ("gap", "1mm:1mm:1", "gap_mm", (1,)),
        ("rotation", "0°:90deg:3", "rotation_deg", (0, 45, 90)),
        ("extra-resistance", "1mΩ:1Ohm:4:log", "extra_resistance_mohm", (1, 10, 100, 1000)),
        ("node_shift", "0:0.5:3", "node_shift", (0, 0.25, 0.5)),
        ("node_shift", np.array([0.0, 0.5]), "node_shift", (0, 0.5)),
        ("reversed", "false,true", "reversed", (False, True)),
        ("conductivity.perineurium", "2mS/m,0.01S/m", "conductivity_perineurium_ms_m", (2, 10)),
        ("coil.turns", "10:30:3", "coil_turns", (10, 20, 30)),
        ("coil.wire", "0.2mm:0.4mm:2", "coil_wire_mm", (0.2, 0.4)),
    ],
)
def test_values_as_people_type_them(key, values, column, expected):
    coil = {"outer_diameter": "9 mm", "inner_diameter": "8 mm", "wire": "0.5 mm", "turns": 5}
    (axis,) = SweepPlan("kagan-rlc", {key: values}, {"tissue": "nerve", "coil": coil}).axes
    assert (axis.column, axis.values) == (column, expected)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--vary gap", "KEY=FROM:TO:COUNT"),
        ("--vary gap=", "a value is missing"),
        ("--vary gap=0mm:3mm", "no range"),
        ("--vary gap=0mm:3mm:2.5", "no range"),
        ("--vary gap=0mm:3mm:0.5mm", "no range"),
        ("--vary gap=0mm:3mm:1", "both ends"),
        ("--vary gap=0mm:3:4", "no unit"),
        ("--vary gap=0mm:3V:4", "no unit of length"),
        ("--vary gap=0mm:3mm:4:log", "above zero"),
        ("--vary gap=1mm:-1mm:3", "inside the tissue"),
        ("--vary gap=0mm:3mm:99999999999", "200,000"),
        ("--vary gap=0mm:3mm:9999 --vary offset=0mm:1mm:9999", "200,000"),
        ("--vary diameter=8um:16mm:199999", "at diameter=16000"),
        ("--vary diamter=8um:16um:3", 'did you mean "diameter"'),
        ("--vary coil=A:D:4", "list its values"),
        ("--vary coil=A,Z,B", "no built-in coil"),
        ("--vary gap=1mm --vary GAP=2mm", "twice"),
        ("--vary gap=1mm --set gap=2mm", "twice"),
        ("--vary gap=1mm --jobs 0", "jobs must be"),
        ("--vary gap=1mm --jobs 2 --scheduler tcp://127.0.0.1:1", "all its workers"),
        ("--vary gap=1mm --out map.doc", "must end in"),
    ],
)
def test_a_bad_sweep_is_refused(cli, words, cause):
    outcome = cli("model", "sweep", "kagan-rlc", *words.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert cause in outcome.err


def test_a_point_that_never_fires_is_null_with_its_reason(cli):
    outcome = cli("model", "sweep", "kagan-rlc", "--vary", "offset=0mm,-2.925mm", "--json")
    fires, under_the_axis = outcome.json["results"]
    assert fires["threshold_v"] == approx(170.6, rel=0.005) and under_the_axis["threshold_v"] is None
    assert "at 1 of 2 points, the fibre never fires" in outcome.err


def test_tables_and_maps_are_written_and_never_over_a_file(cli, tmp_path):
    files = [tmp_path / name for name in ("a.csv", "a.xlsx", "a.svg")]
    vary = ("offset=-2.7mm:1mm:2", "gap=0mm:2mm:5", "myelin=M,I")
    words = ["model", "sweep", "kagan-rlc", *(f"--vary={each}" for each in vary), "--json"]
    words += [f"--out={path}" for path in files]
    results = cli(*words).json["results"]
    rows = list(csv.DictReader(files[0].read_text(encoding="utf-8").splitlines()))
    assert [float(row["threshold_v"]) for row in rows] == [each["threshold_v"] for each in results]
    drawing = files[2].read_text(encoding="utf-8")
    assert "gap (mm)" in drawing and "myelin = I" in drawing and "mathdefault" not in drawing
    again = cli(*words)
    assert again.code == 2 and "already exists" in again.err and not again.out


def test_an_interrupted_sweep_goes_on_from_its_finished_points(tmp_path, monkeypatch, cli):
    expected, solve, solved = sweep("kagan-rlc", GAPS).thresholds, workers.thresholds, []

    def breaking(batch, threads):
        if len(solved) == 3:
            raise KeyboardInterrupt
        solved.extend(batch)
        return solve(batch, threads)

    monkeypatch.setattr(workers, "thresholds", breaking)
    stopped = cli("model", "sweep", "kagan-rlc", "--vary", "gap=0mm:3mm:7", "--jobs", "1")
    assert stopped.code == 130 and "3 of 7 points are kept" in stopped.err
    (journal,) = tmp_path.rglob("*.jsonl")
    journal.write_bytes(journal.read_bytes()[:-9])  # A power cut tears the last line.
    monkeypatch.setattr(workers, "thresholds", lambda *given: solved.extend(given[0]) or solve(*given))
    assert sweep("kagan-rlc", GAPS, {"diameter": "14 um"}).resumed == 0
    solved.clear()
    resumed = sweep("kagan-rlc", GAPS)
    assert (resumed.resumed, len(solved)) == (2, 5)
    assert (resumed.thresholds == expected).all() and not journal.exists()


def test_a_cluster_gives_what_the_local_cores_give(cli, cluster):
    words = (
        "model",
        "sweep",
        "kagan-rlc",
        "--vary",
        "gap=0mm:1mm:3",
        "--vary",
        "diameter=9um:16um:20",
        "--json",
    )
    assert cli(*words, "--scheduler", cluster).json == cli(*words).json


def test_a_workers_refusal_reaches_the_user(cli, cluster):
    outcome = cli(
        "model", "sweep", "kagan-rlc", "--set", "tissue=nerve", "--vary", "cell=1nm", "--scheduler", cluster
    )
    assert outcome.code == 2 and "GB of memory" in outcome.err


def test_a_worker_needs_no_shared_disk_but_the_same_version(tmp_path):
    Image.fromarray(builtin_section().labels[::4, ::4]).save(tmp_path / "nerve.png")
    keys = {
        "tissue": "nerve",
        "cross_section": str(tmp_path / "nerve.png"),
        "pixel_size": "8 um",
        "cell": "50 um",
    }
    batch = [load_scenario("kagan-rlc", keys)]
    expected, files = batch[0].threshold(), workers.input_files(batch)
    (tmp_path / "nerve.png").unlink()
    assert workers.solve_remotely(batch, files, __version__) == [expected]
    with pytest.raises(InputError, match="install the same"):
        workers.solve_remotely(batch, files, "0.1")


def test_a_scheduler_that_is_absent_or_has_no_worker_ends_the_wait(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECTION_DEADLINE", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            sweep("kagan-rlc", GAPS, scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    monkeypatch.undo()
    monkeypatch.setattr(workers, "WORKER_DEADLINE", 0.5)
    with (
        distributed.LocalCluster(
            n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as empty,
        pytest.raises(StimrigError, match="no worker"),
    ):  # fmt: skip
        sweep("kagan-rlc", GAPS, scheduler=empty.scheduler_address)
