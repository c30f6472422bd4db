"""The animal's details, and the checks that give each the form that NWB asks for. Nothing is guessed."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from stimrig.errors import InputError

#: The topic of the `Answer` events that hold the details.
TOPIC = "subject"
#: The choices of those that the operator gave unasked. In these, a blank takes the earlier value away.
ENTERED, EDITED = "Entered", "Edited"
NOT_KNOWN = "not known"
LONGEST = 200
_UNKNOWN = {NOT_KNOWN, "unknown", "?", "n/a"}
_SPECIES = {
    "rat": "Rattus norvegicus",
    "mouse": "Mus musculus",
    "human": "Homo sapiens",
    "rabbit": "Oryctolagus cuniculus",
    "cat": "Felis catus",
    "guinea pig": "Cavia porcellus",
}
TAXON = "http://purl.obolibrary.org/obo/NCBITaxon_"
_SEXES = {"m": "M", "male": "M", "f": "F", "female": "F", "u": "U", "unknown": "U", "o": "O", "other": "O"}
_PERIODS = {"D": "d|days?", "W": "w|wks?|weeks?", "M": "mo|months?", "Y": "y|yrs?|years?"}
_NUMBER = r"([0-9]+(?:\.[0-9]+|,[0-9]{1,2})?)"
_ISO_AGE = r"P(?:\d+(?:\.\d+)?[YMWD])+"


def _species(text: str) -> str | None:
    if text.lower() in _SPECIES:
        return _SPECIES[text.lower()]
    return text if re.fullmatch(rf"[A-Z][a-z]+ [a-z]+|{re.escape(TAXON)}\d+", text) else None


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


@dataclass(frozen=True)
class Detail:
    label: str
    #: Gives NWB's form of a text, or None if it has none.
    read: Callable[[str], str | None]
    example: str


DETAILS = {
    "id": Detail("Animal", lambda text: re.sub(r"[/\\]", "-", text), "rat-07"),
    "species": Detail("Species", _species, "Rattus norvegicus"),
    "strain": Detail("Strain", lambda text: text, "Sprague Dawley"),
    "sex": Detail("Sex", lambda text: _SEXES.get(text.lower()), "F"),
    "age": Detail("Age", _age, "12 weeks"),
    "weight": Detail("Weight", _weight, "310 g"),
}


def one_line(text: str) -> str:
    return " ".join(text.replace("\0", " ").split())


def is_known(text: str) -> bool:
    return one_line(text).lower() not in {"", *_UNKNOWN}


def nwb_form(key: str, text: str) -> str | None:
    """None for a detail that is blank or not known. Raises `InputError` for one that NWB has no form for."""
    if key not in DETAILS:
        raise InputError(f'a subject has no "{key}"; it has {", ".join(DETAILS)}')
    if not is_known(text):
        return None
    if (form := DETAILS[key].read(text := one_line(text))) is None:
        raise InputError(f'"{text[:60]}" is not understood; write it like "{DETAILS[key].example}"')
    return form


def problems(values: Mapping[str, str]) -> dict[str, str]:
    """What is wrong with each detail. A protocol's own fields pass."""
    found = {}
    for key in (key for key in DETAILS if key in values):
        try:
            if len(values[key]) > LONGEST:
                raise InputError(f"it may have {LONGEST} characters at most")
            nwb_form(key, values[key])
        except InputError as error:
            found[key] = f'{error}, or "{NOT_KNOWN}"'
    return found
