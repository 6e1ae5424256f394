import math
from dataclasses import replace

import pytest

from realitysim_server.errors import InputError
from realitysim_server.formats.field_file import load_field, write_field
from realitysim_server.geometry.field import Arc, Field, Goal, Segment
from realitysim_server.geometry.presets import PRESETS

LAB = Field(5, 3, extra_segments=(Segment(1, -1, 1, 1),), extra_arcs=(Arc(2, 0, 0.5, 0, math.pi),))


@pytest.mark.parametrize("field", [*PRESETS.values(), LAB])
def test_write_then_read(tmp_path, field):
    write_field(tmp_path / "field.yaml", field)
    assert load_field("field.yaml", tmp_path) == field


def test_presets_by_name(write, tmp_path):
    assert load_field("KidSize_2011") == PRESETS["kidsize-2011"]
    with pytest.raises(InputError, match="did you mean 'kidsize'"):
        load_field("kidsise")
    write("length: 5\nwidth: 3\n", "lab")
    assert load_field("lab", tmp_path) == Field(5, 3)


def test_a_file_changes_only_what_it_names_in_its_preset(write):
    path = write("preset: spl\nborder_cm: 50\ngoal: {height: 1}\ngoal_area: null\n")
    expected = replace(PRESETS["spl"], border=0.5, goal=Goal(1.5, 1.0), goal_area=None)
    assert load_field(str(path)) == expected


def test_extra_markings_and_units(write):
    path = write(
        "length_mm: 5000\nwidth: 3\nsegments:\n- {x0: 1, y0: -1, x1: 1, y1: 1}\n"
        "arcs:\n- {x: 2, y: 0, radius_cm: 50, end_deg: 180}\n"
    )
    assert load_field(str(path)) == LAB


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("lenght: 9\nwidth: 6\n", "line 1: .*did you mean 'length'"),
        ("length: 9\n", "has no width"),
        ("length: 9000\nwidth: 6000\n", "file.txt: length is 9000"),
        ("length: 9\nwidth: 6\nlength_cm: 900\n", "line 3: length is given twice"),
        ("preset: spl\ngoal: {width: 1,5}\n", "decimal point"),
        ("preset: spl\ngoal: {width:1.5}\n", "space after the colon"),
        ("preset: spl\narcs: [{x: 0, y: 0, radius: 1, end: 90}]\n", "degrees"),
        ("preset: spl\nsegments: [{x0: 0, y0: 0, x1: 1}]\n", "has no y1"),
        ("preset: spl\n---\npreset: kidsize\n", "second YAML document"),
        ("[" * 5000, "not a YAML file"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_field_file_is_refused_with_the_cause(write, content, message):
    with pytest.raises(InputError, match=message):
        load_field(str(write(content)))
