"""stimrig init: example files to edit."""

import argparse
import re
from pathlib import Path

from stimrig.cli.common import add_json, print_json
from stimrig.errors import InputError

_RIG_HEADER = """\
# A simulated rig, with the parts of Kagan 2017. For real hardware, begin a new file with
#     stimrig commission --rig my-rig.toml
# which asks for your own devices and parts, and checks them. To edit this one instead, set simulated = false,
# replace every value below with your own, say where the coil lies, and then commission it.
#
"""
#: Key -> the note beside it. Nobody but the rig's builder knows those that are left as comments.
_NOTES = {
    "ratio": '# volts on the capacitor for each volt at the input: "safe" rests on this\n'
    '# source_resistance = "10 kOhm"  # its two resistors in parallel, or its buffer\'s output resistance',
    "coil": '\n# coil_in = "tissue"  # where it may warm by 2 degC; or "air", where it may reach 41 degC',
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="where to write them")
    add_json(parser)


def _rig_example(path: Path) -> str:
    """A built-in rig with every value that safety rests on, under a name that real hardware may bear."""
    from stimrig.files.toml import read_toml
    from stimrig.files.toml_edit import with_values
    from stimrig.rig.commissioning import safety_keys, value_at
    from stimrig.rig.config import load_rig

    rig, stated = load_rig(path), read_toml(path)
    in_use = {key: value_at(rig.to_table(), key) for key in safety_keys(rig) if value_at(stated, key) is None}
    values = {tuple(key.split(".")): _in_ascii(value) for key, value in in_use.items()}
    text = with_values(path.read_text(encoding="utf-8"), values, path.name)
    for key, note in _NOTES.items():
        text = re.sub(rf"(?m)^{key} = .*", rf"\g<0>  {note}".replace("  \n", "\n"), text)
    return _RIG_HEADER + re.sub(r'(?m)^name = "Simulated ', 'name = "My ', text)


def _in_ascii(value: object) -> object:
    """As it would be typed."""
    return value.replace("µ", "u").replace("Ω", "Ohm") if isinstance(value, str) else value


def write_examples(folder: Path) -> list[Path]:
    """A rig and a protocol to start from, and every built-in one. If any exists already, none is written."""
    from stimrig.protocol.file import builtin_folder
    from stimrig.rig.config import BUILTIN

    files = {}
    for kind, source, first in (("rig", BUILTIN, "simulated"), ("protocol", builtin_folder(), "truncation")):
        for path in sorted(source.glob("*.toml")):
            text = _rig_example(path) if kind == "rig" else path.read_text(encoding="utf-8")
            files[folder / f"{kind}s" / path.name] = text
        files[folder / f"{kind}.toml"] = files[folder / f"{kind}s" / f"{first}.toml"]
    if taken := [path for path in files if path.exists()]:
        raise InputError(f"{taken[-1]} already exists; choose another folder")
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    return list(files)


def run(args: argparse.Namespace) -> int:
    written = write_examples(args.folder)
    rig, protocol = args.folder / "rig.toml", args.folder / "protocol.toml"
    if args.json:
        print_json({"rig": str(rig), "protocol": str(protocol), "files": list(map(str, written))})
        return 0
    print(
        f"Wrote {rig} and {protocol}, with more examples in rigs and protocols beside them. Edit them, then:"
    )
    print(f"  stimrig check {protocol} --rig {rig}")
    print(f"For real hardware: stimrig commission --rig {args.folder / 'my-rig.toml'}")
    return 0
