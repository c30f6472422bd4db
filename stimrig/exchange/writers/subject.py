"""What was typed about an animal, as an NWB Subject. Nothing is filled in by guessing."""

from collections.abc import Mapping

from stimrig.errors import InputError
from stimrig.record.subject import DETAILS, TAXON, nwb_form, one_line

#: NWB's ways of saying "not known", where it needs a value.
_UNKNOWN = {
    "id": "unknown",
    "species": f"{TAXON}32644",  # the taxon "unidentified"
    "sex": "U",
    "age": "P0D/",  # a range with no upper end
}


def option(key: str) -> str:
    return "--subject" if key == "id" else f"--{key}"


def nwb_subject(recorded: Mapping[str, str], given: Mapping[str, str], notes: list[str]) -> dict[str, str]:
    """The arguments of an NWB Subject. What is `given` now overrides what was `recorded` in the session."""
    if strange := set(given) - set(DETAILS):
        raise InputError(f'a subject has no "{min(strange)}"; it has {", ".join(DETAILS)}')
    subject, missing, remarks = {}, [], []
    for key, detail in DETAILS.items():
        text, value = one_line(given.get(key) or recorded.get(key, "")), None
        try:
            value = nwb_form(key, text)
        except InputError as error:
            if given.get(key):
                raise InputError(f"{option(key)}: {error}") from None
            remarks.append(f'The {key} was entered as "{text}".')
            notes.append(f'the {key} "{text}" has no NWB form; give it like {option(key)} "{detail.example}"')
        if value is None and key in _UNKNOWN:
            missing.append(key)
        if value := value or _UNKNOWN.get(key):
            subject["subject_id" if key == "id" else key] = value
    if missing:
        remarks.append(f"Not known: {', '.join(missing)}.")
        notes.append(
            f"the subject's {', '.join(missing)} are written as not known; "
            f"give them with {', '.join(map(option, missing))}"
        )
    return subject | {"description": " ".join(remarks) or "As entered by the operator."}
