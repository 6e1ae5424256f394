import csv
import math

import pytest

from realitysim_server.errors import InputError
from realitysim_server.parsing.quantities import ANGLE, LENGTH, PLAIN
from realitysim_server.parsing.table import read_table, write_table

COLUMNS = {"file": PLAIN, "x": LENGTH, "pitch": ANGLE}
CLEAN = "file,x,pitch\ncafé.png,1.234,-0.5\nb.png,2,\n"


def values(path):
    rows = read_table(path, COLUMNS, ["file", "x"]).rows
    return [(row.file, row.number("x"), row.angle("pitch")) for row in rows]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        b"Halle S\xfcd\n" + CLEAN.encode(),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("\n", ",,\n,,,,\n\n"),
        f"Poses, by file and x\n\n{CLEAN}# the end, really\n",
        f"```csv\n{CLEAN}```\n",
        "file,x,pitch\n,[mm],rad\ncafé.png,1234,-0.5\nb.png,2000,\n",
        CLEAN.replace("pitch\n", "pitch\n,-,-\n"),
        f"{CLEAN}Total,3.234,-0.5\n",
        "Позы робота\n".encode("cp1251") + CLEAN.encode(),
        "sep=;\nfile;x;pitch\ncafé.png;1,234;-0,5\nb.png;2;\n",
        'file,x,pitch\n"café.png","1,234","-0,5"\nb.png,2\n',
        ' Pitch , "X" ,FileName\n −0.5 , 1234e-3 , café.png \nn/a,+2.,b.png',
        "# file x pitch\ncafé.png   1.234 -0.5\n  b.png 2\n",
        "file,x (mm),pitch [rad]\ncafé.png,1234,-.5\nfile,x (mm),pitch [rad]\nb.png,2000,\n",
    ],
)
def test_a_table_saved_another_way_reads_the_same(write, content):
    assert values(write(content)) == [("café.png", 1.234, -0.5), ("b.png", 2.0, None)]


def test_units_are_converted(write):
    assert values(write("file,x_cm,Pitch (°)\na,150,30\n")) == [
        ("a", 1.5, pytest.approx(math.pi / 6))
    ]


def test_an_extra_column_gets_a_notice(write):
    table = read_table(write("file,x,remark\na,1,fine\n"), COLUMNS, ["file"])
    assert len(table.notices) == 1 and "'remark' is not used" in table.notices[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("file,x,pich\na,1,0\n", "line 1: .*'pich'.*did you mean 'pitch'"),
        ("file,x_ft\na,1\n", "'x_ft' is unknown"),
        ("file,x,x_cm\na,1,100\n", "x is given twice"),
        ("file,x_cm\n,mm\na,1\n", "line 2: x is in 'mm' here"),
        ("file,pitch\na,0\n", "lacks x"),
        ("a,1\nb,2\n", "no header"),
        ("title\nfile,x\n\na,1,5\n", "line 4: it has 3 cells"),
        ('file,x,pitch\n"a,1,0\nb,2,0\n', "line 2: a quotation mark"),
        ('file,x_mm\na,"1,234"\n', "thousands separator"),
        ("file;x_mm\na;1.234\nb;2,5\n", "thousands separator"),
        ("file,x\na,1_0\n", "not a number"),
        ("file,x\na,1e999\n", "not a finite number"),
        ("file,x,pitch\na,1,15\n", "degrees.*0.2618.*pitch_deg"),
        (b"PK\x03\x04...", "save a table as CSV"),
        (" \n", "is empty"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(write, content, message):
    with pytest.raises(InputError, match=message):
        values(write(content))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *((name, "cp1251") for name in ("фильм1.png", "к1.png", "img_да.png")),
        *((name, "gbk") for name in ("球场1.png", "img左.png", "img右.png", "帧1.png", "图1.png")),
        *((name, "shift_jis") for name in ("フレーム1.png", "画像1.png", "左1.png")),
    ],
)
def test_a_name_in_another_code_page_is_refused(write, name, encoding):
    with pytest.raises(InputError, match=r"code page.*save the file as UTF-8"):
        values(write(f"file,x\n{name},1\n".encode(encoding)))


def test_any_script_is_read_from_utf_8(write):
    names = ["λ1", "фильм", "שָׁלוֹם", "صُورة", "帧1", "e\u0301"]
    table = "file,x\n" + "".join(f"{name},1\n" for name in names)
    assert [row[0] for row in values(write(table))] == names


@pytest.mark.parametrize("name", ["Größe", "Übung 5°", "posição", "pää", "tir à gauche", "ÉTÉ"])
def test_western_names_are_read(write, name):
    assert values(write(f"file,x\n{name},1\n".encode("cp1252")))[0][0] == name


@pytest.mark.parametrize(
    "name", ["=1+1", "+a.png", "-1", "-", "@b", "'=c", "'d", '=A("x";1),2', "#e", "f\ufffd"]
)
def test_a_name_stays_text_in_a_spreadsheet_and_reads_back(tmp_path, name):
    path = tmp_path / "table.csv"
    write_table(path, [["file", "x"], [name, -1.5]])
    cell, number = list(csv.reader(path.read_text(encoding="utf-8").splitlines()))[1]
    assert cell[0] not in "=+-@" and number == "-1.5"
    assert values(path) == [(name, -1.5, None)]
