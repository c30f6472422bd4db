"""What was typed about an animal, in the forms that NWB asks for. Nothing is filled in by guessing."""

import re
from collections.abc import Callable, Mapping

from stimrig.errors import InputError

_SPECIES = {
    "rat": "Rattus norvegicus",
    "mouse": "Mus musculus",
    "human": "Homo sapiens",
    "rabbit": "Oryctolagus cuniculus",
    "cat": "Felis catus",
    "guinea pig": "Cavia porcellus",
}
_TAXON = "http://purl.obolibrary.org/obo/NCBITaxon_"
_SEXES = {"m": "M", "male": "M", "f": "F", "female": "F", "u": "U", "unknown": "U", "o": "O", "other": "O"}
_PERIODS = {"D": "d|days?", "W": "w|wks?|weeks?", "M": "mo|months?", "Y": "y|yrs?|years?"}
_NUMBER = r"(\d+(?:\.\d+|,\d\d?)?)"
_ISO_AGE = r"P(?:\d+(?:\.\d+)?[YMWD])+"


def _species(text: str) -> str | None:
    if text.lower() in _SPECIES:
        return _SPECIES[text.lower()]
    return text if re.fullmatch(rf"[A-Z][a-z]+ [a-z]+|{re.escape(_TAXON)}\d+", text) else None


def _age(text: str) -> str | None:
    if re.fullmatch(rf"{_ISO_AGE}(/({_ISO_AGE})?)?", text.upper()):
        return text.upper()
    for letter, words in _PERIODS.items():
        if match := re.fullmatch(rf"{_NUMBER}(?: ?[-–] ?{_NUMBER})? ?(?:{words})(?: old)?", text.lower()):
            return "/".join(f"P{number.replace(',', '.')}{letter}" for number in match.groups() if number)
    return None


def _weight(text: str) -> str | None:
    match = re.fullmatch(rf"{_NUMBER} ?(kg|g|mg)", text.lower())
    return f"{match[1].replace(',', '.')} {match[2]}" if match else None


#: Key -> (NWB's field, its reader, an example, NWB's way of saying "not known" where it needs a value).
FIELDS: dict[str, tuple[str, Callable[[str], str | None], str, str | None]] = {
    "id": ("subject_id", lambda text: re.sub(r"[/\\]", "-", text), "rat-07", "unknown"),
    "species": ("species", _species, "Rattus norvegicus", f"{_TAXON}32644"),  # the taxon "unidentified"
    "sex": ("sex", lambda text: _SEXES.get(text.lower()), "F", "U"),
    "age": ("age", _age, "12 weeks", "P0D/"),  # a range with no upper end
    "strain": ("strain", lambda text: text, "Sprague Dawley", None),
    "weight": ("weight", _weight, "310 g", None),
}


def option(key: str) -> str:
    return "--subject" if key == "id" else f"--{key}"


def nwb_subject(recorded: Mapping[str, str], given: Mapping[str, str], notes: list[str]) -> dict[str, str]:
    """The arguments of an NWB Subject. What is `given` now overrides what was `recorded` in the session."""
    if strange := set(given) - set(FIELDS):
        raise InputError(f'a subject has no "{min(strange)}"; it has {", ".join(FIELDS)}')
    subject, missing, remarks = {}, [], []
    for key, (name, reader, example, unknown) in FIELDS.items():
        text = " ".join((given.get(key) or recorded.get(key, "")).replace("\0", " ").split())
        value = reader(text) if text else None
        if text and value is None:
            if given.get(key):
                raise InputError(f'{option(key)}: "{text}" is not understood; write it like "{example}"')
            remarks.append(f'The {key} was entered as "{text}".')
            notes.append(f'the {key} "{text}" has no NWB form; give it like {option(key)} "{example}"')
        if value is None and unknown:
            missing.append(key)
        if value := value or unknown:
            subject[name] = value
    if missing:
        remarks.append(f"Not known: {', '.join(missing)}.")
        notes.append(
            f"the subject's {', '.join(missing)} are written as not known; "
            f"give them with {', '.join(map(option, missing))}"
        )
    return subject | {"description": " ".join(remarks) or "As entered by the operator."}
