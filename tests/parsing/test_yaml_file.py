import math

import pytest

from realitysim_server.errors import InputError
from realitysim_server.parsing.quantities import ANGLE, LENGTH, PLAIN
from realitysim_server.parsing.text_file import read_text
from realitysim_server.parsing.yaml_file import Section, read_yaml

CLEAN = "name: Süd\nx: 1.5\nyaw: 0.5\n"
ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


def values(path):
    section = Section(read_yaml(path), {"name": PLAIN, "x": LENGTH, "yaw": ANGLE})
    return section.require("name").text(), section.number("x"), section.number("yaw")


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("\n", " \r\n\r\n"),
        CLEAN.replace(" ", "\t"),
        CLEAN.replace(".", ","),
        f"# a title\n%YAML:1.0\n---\n{CLEAN}",
        "# 球场\n".encode("gbk") + CLEAN.encode(),
        f"Yaw (°): {math.degrees(0.5)}\nX_cm : 150\nNAME: 'Süd'\n",
    ],
)
def test_yaml_saved_another_way_reads_the_same(write, content):
    assert values(write(content)) == ("Süd", 1.5, pytest.approx(0.5))


def test_an_alias_is_read(write):
    assert values(write("name: a\nx: &both 1\nyaw: *both\n")) == ("a", 1, 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("name", "naem"), "line 1: .*did you mean 'name'"),
        ("x: 1\nname: Зал\n".encode("cp1251"), "line 2: name holds text in an unknown code page"),
        (ALIASES, "more than 200,000 values"),
        ("x: &loop [*loop]", "line 1: the alias 'loop' contains itself"),
        ("x: " + "[" * 51, "nested more than 50 levels"),
        ("x: " + "1" * 2**22, "over 4 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_yaml_is_refused_with_the_cause(write, content, message):
    with pytest.raises(InputError, match=message):
        values(write(content))


def test_other_text_in_an_unknown_code_page_is_refused_outside_comments(write):
    with pytest.raises(InputError, match="line 3: it holds text in an unknown code page"):
        read_text(write("# メモ\nball\nボール\n".encode("shift_jis")))
