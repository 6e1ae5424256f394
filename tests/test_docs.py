"""The docs' links and source paths exist, and their Python example runs."""

import csv
import re
import tomllib
from pathlib import Path

import pytest

from realitysim_server import api
from realitysim_server.simulation.synthetic_recording import write_synthetic_recording
from tests.walks import LENS, POSES

ROOT = Path(__file__).resolve().parents[1]
DOCS, PACKAGE = ROOT / "docs", ROOT / "src" / "realitysim_server"
PAGES = [
    *sorted(DOCS.glob("*.md")),
    *(ROOT / folder / "README.md" for folder in (".", "client", "examples")),
]


def read(path):
    return path.read_text(encoding="utf-8")


def prose(page):
    return re.sub(r"^```.*?^```", "", read(page), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    """The anchors that GitHub makes from the page's headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


def links(page):
    """The file and the anchor of each relative link and picture."""
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        name, _, anchor = target.partition("#")
        yield (page.parent / name).resolve() if name else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_anchors_and_pictures_resolve(page):
    broken = [
        f"{file}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    assert set(DOCS.glob("*.md")) <= {file for file, _ in links(ROOT / "README.md")}
    assert set(DOCS.glob("images/[!.]*")) <= {file for page in PAGES for file, _ in links(page)}


def test_pages_named_outside_the_docs_exist():
    files = [*PACKAGE.rglob("*.py"), *PAGES, ROOT / "Dockerfile", ROOT / "docker-compose.yml"]
    named = {name for file in files for name in re.findall(r"docs/[\w-]+\.md", read(file))}
    assert named
    assert [name for name in named if not (ROOT / name).is_file()] == []


def test_source_paths_on_the_architecture_page_exist():
    paths = re.findall(r"`(\w+[/.][\w/.]*)`", prose(DOCS / "architecture.md"))
    assert paths
    assert [path for path in paths if not any((at / path).exists() for at in (PACKAGE, ROOT))] == []


def test_the_diagram_shows_the_layers_that_are_enforced():
    contracts = tomllib.loads(read(ROOT / "pyproject.toml"))["tool"]["importlinter"]["contracts"]
    [layers] = [each["layers"] for each in contracts if each["type"] == "layers"]
    drawn = re.findall(r'class="layer"[^>]*>([^<]+)', read(DOCS / "images" / "layers.svg"))
    assert drawn == [re.sub(" [|:] ", ", ", layer) for layer in layers]


def test_the_python_example_tags_stores_and_views(tmp_path, monkeypatch):
    truth = write_synthetic_recording(tmp_path / "walk", lens=LENS, poses=POSES[:6])
    example = re.search(r"```python\n(.*?)```", read(DOCS / "python.md"), re.DOTALL)[1]
    assert set(re.findall(r"\bapi\.(\w+)", example)) <= set(api.__all__)
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(example, names)

    rows = csv.DictReader(read(tmp_path / "poses.csv").splitlines())
    for row, tag in zip(rows, truth, strict=True):
        found = float(row["x"]), float(row["y"])
        assert found == pytest.approx((tag.pose.x, tag.pose.y), abs=0.05)
    assert names["outcome"].stored.usable_count == len(truth)

    empty, with_ball = names["pixels"], api.decode_image((tmp_path / "ball.jpg").read_bytes())
    assert empty.shape == with_ball.shape == (LENS.height, LENS.width, 3)
    x0, y0, x1, y1 = (round(edge + 0.5) for edge in names["composite"].labels[0].box)
    assert abs(with_ball.astype(int) - empty)[y0:y1, x0:x1].mean() > 20
