"""Recorders' text exports: each is headers of settings, with a block of numbers under each header."""

_START = r'(?i)^[ "]*'
_BETWEEN = r'"?[\t,;| ]{1,20}"?'  # two cells
_NEXT_ROW = r"[^\w\n]{0,4000}\n\W{0,4000}"


def _line(*forms: str) -> str:
    """A pattern for a line in any of these forms, in which `~` stands between two cells."""
    return _START + "(" + "|".join(forms).replace("~", _BETWEEN) + ")"


#: Each format's name, module and usual suffix, and the lines by which its files are told.
TEXT_EXPORTS = (
    ("LabChart text", "labchart", ".txt", _line(r'Interval=[\t,;| "]*[\d.,].*\n\s*"?\w+=')),
    (
        "CED text",
        "ced",
        ".txt",
        _line(
            rf'.{{0,300}}(\.cfs|")~Frame \d+{_NEXT_ROW}[^\W\d]',
            rf"CHANNEL~\d+{_NEXT_ROW}(Wave|Real|Evt|Mark|Level|Text)",
        ),
    ),
    (
        "Delsys text",
        "delsys",
        ".csv",
        _line(r"X ?\[s\]~.*\b(EMG|ACC|X ?\[s\])", "Label: .* Sampling frequency: ", "Application:~Trigno"),
    ),
    (
        "Noraxon text",
        "noraxon",
        ".csv",
        _line(r"type~.*\bbegin.time\b", r'Frequency~\d.*\n(.*\n){0,8}"?Time,m?s\b'),
    ),
    (
        "Vicon text",
        "vicon",
        ".csv",
        _line(rf'[A-Z][A-Z ]{{2,40}}{_NEXT_ROW}\d.*\n(.*\n){{0,3}}"?(Frame~Sub ?Frame|Subject~Context)'),
    ),
    ("LabVIEW", "lvm", ".lvm", _line("LabVIEW Measurement")),
    ("AcqKnowledge text", "acqknowledge", ".txt", _line(r'[\d.,eE+-]{1,30} \w+/sample.*\n\s*"?\d+ channel')),
)
