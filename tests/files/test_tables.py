"""Any table, as people save it, gives the clean file's numbers or a message that names the cause."""

import zipfile

import numpy as np
import openpyxl
import pytest
from pytest import approx

from stimrig.errors import InputError
from stimrig.files.spreadsheet import write_xlsx
from stimrig.files.tables import read_table

CLEAN = "muscle,Width (µs),amplitude_mV\nTA,50,0.25\nTA,100,1.5\nSOL,300,-12.125\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
HEAD, BODY = CLEAN.split("\n", 1)
SAVED = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "semicolons": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "declared separator": "sep=;\n" + EUROPEAN,
    "quoted decimal commas": '"' + EUROPEAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "upper case": CLEAN.replace("µ", "u").upper(),
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "title": "Rat 3, left leg\n\n" + CLEAN,
    "title from a spreadsheet": "Rat 3;;\nDate:;2024-03-01;\n;;\n" + EUROPEAN,
    "comments": "# exported\n# by the rig, 2024\n" + CLEAN,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "empty first column": "," + CLEAN.replace("\n", "\n,"),
    "row of units": "muscle,width,amplitude\n,us,mV\n" + BODY,
    "header again": CLEAN.replace("SOL", HEAD + "\nSOL"),
    "total": CLEAN + "Total,450,-10.375\n",
    "closing remark": CLEAN + "\nEnd of export\n",
    "typeset minus": CLEAN.replace("-", "−"),
    "row of dashes": f"{HEAD}\n,-,-\n{BODY}",
    "torn unit": CLEAN.replace("amplitude_mV", "Amplitude (M V)"),
    "wide brackets": CLEAN.replace("(", "（").replace(")", "）"),
    "label in another case": CLEAN.replace("TA,100", "ta.,100"),
    "units in the cells": "muscle,width,amplitude_mV\nTA,50 us,0.25 mV\nTA,100 us,1.5\nSOL,300,-12.125\n",
    "mixed units": "Rat 3\nmuscle;width;amplitude\nTA;50us;0,25 mV\nTA;0,1 ms;1500µV\nSOL;300 µs;-12,125mV\n",
    "another code page": "ラット、左\n".encode("shift_jis") + CLEAN.encode("cp1252"),
    "two encodings": CLEAN.encode() + "# café\n".encode("cp1252"),
    "exponents": CLEAN.replace("0.25", "+2.5E-01"),
}


@pytest.fixture
def read(tmp_path):
    def run(content):
        (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "a.csv")

    return run


def check(table):
    assert table.column("width").si("s") == approx([50e-6, 100e-6, 300e-6])
    assert table.column("amplitude_mV").si("V") == approx([0.25e-3, 1.5e-3, -12.125e-3])
    assert table.column("Muscle").texts() == ["TA", "TA", "SOL"]


@pytest.mark.parametrize("form", SAVED)
def test_saved_another_way(form, read):
    check(read(SAVED[form]))


@pytest.mark.parametrize("separator", ["\t", ",", ", ", ";", " | "])
def test_labels_that_end_in_a_number(separator, read):
    table = read("rat/x/y\nrat 1/0.1/0.2\nrat 1/0.3/0.4\nrat 2/0.5/0.6\n".replace("/", separator))
    assert table.column("rat").texts() == ["rat 1", "rat 1", "rat 2"]
    assert table.column("y").numbers().tolist() == [0.2, 0.4, 0.6]


def test_tabs_mixed_with_spaces(read):
    assert read("n x\ty\n1 0.1\t0.2\n2 0.3\t0.4\n").column("x").numbers().tolist() == [0.1, 0.3]


def test_workbooks(tmp_path):
    rows = [["TA", 50, 0.25], [], ["TA", "100", 1.5], ["SOL", 300, -12.125]]
    sheet = (["Rat 3"], [[], HEAD.split(","), *rows])
    write_xlsx(tmp_path / "a.xlsx", {"Notes": (["none"], []), "Day 1": sheet})
    check(read_table(tmp_path / "a.xlsx"))
    write_xlsx(tmp_path / "a.xlsx", {"Day 1": (["x"], [[1], [2]]), "Day 2": sheet})
    check(read_table(tmp_path / "a.xlsx#day 2"))
    with pytest.raises(InputError, match=r'choose from Day 1, Day 2 by writing "a\.xlsx#Day 1"'):
        read_table(tmp_path / "a.xlsx")


def test_a_worksheets_percent_format_is_read_as_shown(tmp_path):
    book = openpyxl.Workbook()
    for row in (["x", "y"], [0.6, 7], [1.15, 8]):
        book.active.append(row)
    for row in (2, 3):
        book.active.cell(row, 1).number_format, book.active.cell(row, 2).number_format = "0%", '0"%"'
    book.save(tmp_path / "a.xlsx")
    x, y = read_table(tmp_path / "a.xlsx").columns
    assert (x.numbers().tolist(), x.unit, y.numbers().tolist()) == ([60, 115], "%", [7, 8])


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("a.wfm", b"\xa5\xa5\x38\x00", "Rigol .wfm.*as CSV"),
        ("a.bin", b"AG10", "Keysight.*as CSV"),
        ("a.bin", b"\x02", "Siglent.*as CSV"),
        ("a.psdata", b"\x01", "open it in PicoScope"),
        ("a.xyz", b"\x01", "not a text file.*export its data"),
    ],
)
def test_binary_files_are_named_with_the_export_that_works(tmp_path, name, start, words):
    (tmp_path / name).write_bytes(start + bytes(range(256)))
    with pytest.raises(InputError, match=words):
        read_table(tmp_path / name)


def test_empty_cells_are_skipped_and_counted(read):
    table = read("x,y\n1,2\n2,\n3,NaN\n,5\n5,#N/A\n6,7\n")
    x, y = table.column("x").numbers(), table.column("y").numbers()
    assert x[table.complete(x, y)].tolist() == [1, 6]
    assert "skipped 4 rows with empty cells (rows 3, 4, 5, 6)" in table.notes[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x;y\n1;1.234,5\n2;2,5\n", [1234.5, 2.5]),
        ('x,y\n1,"1,234.5"\n2,2.5\n', [1234.5, 2.5]),
        ("x;y\n0,5;1,234\n2;2\n", [1.234, 2]),
        ("y\n0,5\n1,25\n", [0.5, 1.25]),
        ("x;y\n1;1\u00a0234,5\n2;2\n", [1234.5, 2]),
    ],
)
def test_decimal_marks_and_thousands(text, expected, read):
    assert np.array_equal(read(text).column("y").numbers(), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x;y\n1;1,234\n2;2,500\n", "row 2.*decimal mark or separate thousands"),
        ("x;y\n1;0,5\n2;0.75\n", "row 2.*one decimal mark"),
        ("x,y\n1,2\n2,<0.1\n3,4\n", 'row 3, column "y": "<0.1" is not a number'),
        ("x,y\n1,2 mV\n2,3 mA\n3,4 mV\n", 'row 3, column "y": "3 mA" is not a number'),
        ("x,y\n1,2 mV\n2,3 V\n3,4\n", 'row 4, column "y": "4" has no unit'),
        ("x,y\n1,60%RMT\n2,70%MSO\n", "row 3.*not a number"),
        ("x,y\n1,2\n2,1_0\n3,4\n", "row 3.*not a number"),
        ("x,y\n1,2\n2,1e999\n", "row 3.*too large"),
        ("x,y\n1,2\n2,0,5\n3,4\n", "row 3 has more cells"),
        ('x,y\n1,2\n2,"3\n3,4\n', "row 3: a quotation mark"),
        ("x,y,y\n1,2,3\n2,3,4\n", "could be any of"),
        ("x,z\n1,2\n", 'no column "y"; its columns are x, z'),
        ("x,y\n", "no rows of data"),
        ("\n\n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "old or password-protected Excel"),
        (b"PK\x03\x04 cut off", "damaged"),
    ],
)
def test_refusals_name_the_cause(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text).column("y").numbers()


def test_limits(read, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="100,000 columns"):
        read("1," * 100_001)
    monkeypatch.setattr("stimrig.files.grid.MAX_CELLS", 1000)
    with pytest.raises(InputError, match="limit for a table, 1,000 cells"):
        read("1,2\n" * 501)
    monkeypatch.setattr("stimrig.files.grid.MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read("1" * (2**20 + 1))
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("sheet.xml", bytes(2**21))
    with pytest.raises(InputError, match="unpacks to more than"):
        read_table(tmp_path / "a.xlsx")
