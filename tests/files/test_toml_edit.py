import tomllib

import pytest

from stimrig.files.toml import overridden
from stimrig.files.toml_edit import with_values


def test_only_the_value_changes():
    text = '# my rig\n[other]\ninductance = "1 uH"\n\n[Coil]  # mine\nInductance  =  "5 uH"  # by LCR meter\n'
    assert with_values(text, {("coil", "inductance"): "5.1 µH"}, "rig") == text.replace("5 uH", "5.1 µH")


def test_a_new_key_comes_before_the_next_tables_comment():
    text = '[coil]\nname = "x"\n\n# The limits\n[limits]\n'
    assert with_values(text, {("coil", "turns"): 3}, "rig") == text.replace('"x"\n', '"x"\nturns = 3\n')


@pytest.mark.parametrize(
    "text",
    [
        "# only a comment",
        "a = 1 # note\n[z]\nq = 1",
        "a = 1 # note\ncoils = {}\n",
        'coils = { other = { r = "1" }, "my coil" = { l = 1 } } # note\n',
        'coils."my coil".l = 1 # note\n',
        '[coils."my coil"] # note\nlist = [\n  1,\n]\n',
        '[coils] # note\n"my coil".r = "old"\n',
        'note = """\n[coils."my coil"]\nr = "text"\n"""\n',
    ],
)
def test_any_layout(text):
    values = {"coils.my coil.r": 'say "2"\n[x]', "top": 1.5}
    edited = with_values(text, {tuple(key.split(".")): value for key, value in values.items()}, "rig")
    assert tomllib.loads(edited) == overridden(tomllib.loads(text), values)
    assert edited.count("#") == text.count("#")


@pytest.mark.parametrize(
    "text",
    [
        "[i.a]\nx = 1 # mine\n[i.a.inputs]\nLG = 1\n\n# About b\n[i.b]\ny = 2\n",
        "[I]\nA = { x = 1 } # mine\n# About b\nb.y = 2\n",
        'i = { a = { x = "#", inputs = { LG = 1 } }, b = { y = 2 } } # mine\n# About b\n',
    ],
)
def test_a_table_is_removed_or_replaced_and_every_comment_stays(text):
    removed = with_values(text, {("i", "a"): None, ("no", "such"): None}, "rig")
    assert list(tomllib.loads(removed).values()) == [{"b": {"y": 2}}]
    replaced = with_values(text, {("i", "a"): {"z": 3, "my input": {"q": 1}}}, "rig")
    assert list(tomllib.loads(replaced).values()) == [{"a": {"z": 3, "my input": {"q": 1}}, "b": {"y": 2}}]
    assert all(comment in each for comment in ("# mine", "# About b") for each in (removed, replaced))
