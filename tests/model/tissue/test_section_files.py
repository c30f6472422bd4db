import numpy as np
import pytest
from PIL import Image
from pytest import approx

from stimrig.model.field.induced import field_along
from stimrig.model.scenarios import load_scenario
from stimrig.model.tissue.section import FASCICLE, PERINEURIUM, builtin_section
from stimrig.model.tissue.section_file import read_section


def ellipse(y, z, wide, high=None, count=120):
    angle = np.arange(count + 1) % count * 2 * np.pi / count
    return list(zip(y + wide * np.cos(angle), z + (high or wide) * np.sin(angle), strict=True))


def box(left, right, low=-0.1, high=0.1):
    return [(left, low), (right, low), (right, high), (left, high), (left, low)]


NERVE = {"nerve": ellipse(0, 0, 0.83, 0.44)}
RAT = NERVE | {
    "fascicle 1": ellipse(0, 0, 0.3),
    "fascicle 2": ellipse(0.56, 0, 0.17),
    "fascicle 3": ellipse(-0.52, 0, 0.13),
}


def table(outlines, header="outline,y_mm,z_mm"):
    rows = (f"{name},{y:.6f},{z:.6f}" for name, points in outlines.items() for y, z in points)
    return "\n".join([header, *rows])


def write(folder, text, encoding="utf-8"):
    (folder / "nerve.csv").write_text(text, encoding=encoding)
    return folder / "nerve.csv"


def threshold(cli, path, *keys):
    keys = ("tissue=nerve", "cell=40um", f"cross_section={path}", *keys)
    return cli("model", "threshold", "kagan-rlc", *(f"--set={key}" for key in keys), "--json")


def test_outlines_of_the_stand_in_give_its_layers_and_its_field(tmp_path):
    path = write(tmp_path, table(RAT))
    section = read_section(path)
    assert np.bincount(section.labels.ravel()) == approx(
        np.bincount(builtin_section().labels.ravel()), rel=0.04
    )
    assert section.fascicle_areas == approx(np.pi * np.array([0.3e-3, 0.17e-3, 0.13e-3]) ** 2, rel=0.003)
    keys, x = {"tissue": "nerve", "cell": "40 um"}, np.linspace(-0.02, 0.02, 41)
    built_in, traced = (
        field_along(load_scenario("kagan-rlc", each).arrangement, x, 0.56e-3, 0.44e-3)
        for each in (keys, {**keys, "cross_section": str(path)})
    )
    assert traced == approx(built_in, abs=0.003 * built_in.max())


def test_a_session_is_analysed_after_its_cross_section_has_gone(cli, tmp_path):
    path, out = write(tmp_path, table(RAT)), tmp_path / "s.h5"
    keys = (f"--set={key}" for key in ("tissue=nerve", "cell=80um", f"cross_section={path}"))
    assert cli("run", "bench-validation", "--fast", "--out", out, *keys).code == 0
    before = cli("fit", out, "--json")
    path.unlink()
    assert cli("fit", out, "--json") == before
    assert cli("report", out, "--out", tmp_path / "s.html").code == 0
    assert "35 of 35" in (tmp_path / "s.html").read_text("utf-8")


def test_a_file_saved_another_way_gives_the_same_section(tmp_path):
    clean = read_section(write(tmp_path, table(RAT)))
    saved = table({name.upper(): points for name, points in RAT.items()}, "Name,X (mm),Y (mm)")
    saved = "Rat 7\n\n" + saved.replace(",", ";").replace(".", ",")
    assert read_section(write(tmp_path, saved, "utf-16")) == clean


def test_a_traced_perineurium_replaces_the_added_one(tmp_path):
    traced = NERVE | {"perineurium": ellipse(0, 0, 0.3), "fascicle": ellipse(0, 0, 0.2)}
    section = read_section(write(tmp_path, table(traced)))
    area = (section.labels == PERINEURIUM).sum() * section.pixel**2
    assert area == approx(np.pi * (0.3e-3**2 - 0.2e-3**2), rel=0.005)


def test_the_fibre_is_placed_in_the_largest_fascicle_and_feels_its_own_depth(cli, tmp_path):
    path = write(
        tmp_path, table(NERVE | {"fascicle a": box(-0.5, -0.4), "fascicle b": ellipse(0.4, -0.1, 0.15)})
    )
    arrangement = load_scenario("kagan-rlc", {"tissue": "nerve", "cross_section": str(path)}).arrangement
    assert (arrangement.across, arrangement.depth) == approx((0.4e-3, 0.54e-3), abs=4e-6)
    placed, there, centre = (
        threshold(cli, path, *keys).json["threshold_v"]
        for keys in ((), ("across=0.4mm", "depth=0.54mm"), ("depth=0.54mm",))
    )
    assert placed == approx(there, rel=0.003) and placed != approx(centre, rel=0.01)


def test_fibres_are_scattered_by_area_and_a_muscles_keep_to_one_fascicle():
    section, rng = builtin_section(), np.random.default_rng(0)
    across, depth, fascicle = section.scatter(20_000, rng)
    assert (section.tissue_at(across, depth) == FASCICLE).all()
    areas = np.array([0.6, 0.34, 0.26]) ** 2
    assert np.bincount(fascicle) / 20_000 == approx(areas / areas.sum(), abs=0.01)
    across, depth, fascicle = section.bundle(100, rng)
    assert (section.tissue_at(across, depth) == FASCICLE).all() and len(set(fascicle)) == 1


@pytest.mark.parametrize(
    ("name", "mode"), [("a.png", "L"), ("a.PNG", "RGB"), ("a.tif", "I;16"), ("a.bmp", "P"), ("a.gif", "L")]
)
def test_a_labelled_image_is_read_pixel_for_pixel(tmp_path, name, mode):
    Image.fromarray(np.pad(builtin_section().labels, 7)).convert(mode).save(tmp_path / name)
    assert read_section(tmp_path / name, 2e-6) == builtin_section()


@pytest.mark.parametrize(
    ("outlines", "cause"),
    [
        (RAT | {"fascicle 2": ellipse(0.56, 0, 0.17)[:-1]}, '"fascicle 2" is not closed'),
        (RAT | {"fascicle 2": ellipse(0.4, 0, 0.17)}, '"fascicle 1" and "fascicle 2" overlap'),
        (RAT | {"fascicle 2": ellipse(0, 0, 0.1)}, "overlap"),
        (RAT | {"fascicle 2": RAT["fascicle 1"]}, "overlap"),
        (NERVE | {"fascicle 1": box(0, 0.2), "fascicle 2": box(0.1, 0.3)}, "overlap"),
        (NERVE | {"fascicle 1": box(0.1, 0.3), "fascicle 2": box(0, 0.2)}, "overlap"),
        (RAT | {"fascicle 2": ellipse(0.75, 0, 0.17)}, '"nerve" and "fascicle 2" overlap'),
        (RAT | {"fascicle 2": ellipse(2, 0, 0.17)}, "lies outside"),
        (NERVE | {"fascicle": [(0, 0), (0.2, 0.2), (0.2, 0), (0, 0.2), (0, 0)]}, "crosses itself"),
        (NERVE, 'at least one "fascicle"'),
        (RAT | {"artery": box(0, 0.1)}, "must begin with"),
        (
            {name: [(100 * y, 100 * z) for y, z in points] for name, points in RAT.items()},
            "check the columns",
        ),
    ],
)
def test_bad_outlines_are_refused(cli, tmp_path, outlines, cause):
    outcome = threshold(cli, write(tmp_path, table(outlines)))
    assert outcome.code == 2 and "nerve.csv" in outcome.err and cause in outcome.err


def test_bad_images_and_headers_are_refused(cli, tmp_path):
    labels, path = builtin_section().labels, tmp_path / "a.png"
    for pixels, keys, cause in (
        (labels, (), "needs the key pixel_size"),
        (labels, ("pixel_size=1mm",), "check pixel_size"),
        (labels * 60, ("pixel_size=2um",), "is no label"),
        (labels % 4, ("pixel_size=2um",), "no fascicle"),
        (np.dstack([labels, labels, 0 * labels]), ("pixel_size=2um",), "in colour"),
    ):
        Image.fromarray(pixels).save(path)
        assert cause in threshold(cli, path, *keys).err
    path.write_bytes(path.read_bytes()[:500])
    assert "damaged" in threshold(cli, path, "pixel_size=2um").err
    assert "no unit" in threshold(cli, write(tmp_path, table(RAT, "outline,y,z"))).err
    assert threshold(cli, tmp_path / "missing.csv").code == 2
