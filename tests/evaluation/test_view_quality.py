"""Views of real recordings keep the figures of `view_quality` in docs/benchmarks.md."""

import pytest

from benchmarks.common import ingested
from realitysim_server.evaluation.views.held_out import evaluate_views, hold_out
from realitysim_server.views.service import Views

pytestmark = pytest.mark.usefixtures("shared_data")


def check(store, held_out, published):
    """`published` are each method's PSNR, SSIM, sharpness and line displacement."""
    views = Views(store)
    venue, asked = hold_out(views.catalog.venue("lab"), 5, held_out)
    # The means of fewer frames vary by half a decibel with the choice of frames.
    methods = evaluate_views(views, venue, asked, limit=160).as_dict()["methods"]
    for method, (psnr, ssim, sharpness, lines) in published.items():
        found = methods[method]
        assert found["psnr"] > psnr - 0.4, method
        assert found["ssim"] > ssim - 0.02, method
        assert found["sharpness"] > sharpness - 0.04, method
        assert found["line_displacement"] < lines + 0.2, method


def test_every_fifth_frame_of_the_match_gives_the_others(tmp_path):
    published = {"blend": (22.6, 0.82, 0.88, 0.5), "least-squares": (22.0, 0.81, 0.82, 0.6)}
    with ingested(tmp_path, "lab", "fisheye-match") as store:
        check(store, None, published)


def test_the_stills_of_a_lab_give_a_walk_through_it(tmp_path):
    published = {"blend": (14.3, 0.59, 0.89, 0.2), "least-squares": (13.4, 0.58, 0.71, 0.2)}
    with ingested(tmp_path, "lab", "nao-straight", "nao-grid") as store:
        check(store, store.recording("lab", "nao-straight").id, published)
