import numpy as np
import pytest

from realitysim_server.interpolation.methods.quadratic import Quadratic

POINTS = np.random.default_rng(0).uniform(-1, 1, (50, 2))


def bend(points):
    x, y = points.T
    return np.column_stack([0.1 + 1.1 * x + 0.05 * x * y + 0.02 * y * y, 0.9 * y - 0.04 * x * x])


def test_the_fit_finds_the_six_coefficients():
    expected = [[0.1, 0], [1.1, 0], [0, 0.9], [0.05, 0], [0, -0.04], [0.02, 0]]
    fitted = Quadratic.fit(POINTS, bend(POINTS), np.ones(50))
    assert fitted.coefficients == pytest.approx(np.array(expected), abs=1e-6)


def test_points_on_one_line_leave_the_other_direction_alone():
    line = POINTS * [1, 0]
    fitted = Quadratic.fit(line, line * 2, np.ones(50))
    assert fitted(np.array([[0.5, 0.7]]))[0] == pytest.approx([1.0, 0.7], abs=1e-5)


def test_inverting_undoes_the_map():
    fitted = Quadratic.fit(POINTS, bend(POINTS), np.ones(50))
    assert fitted.invert(bend(POINTS), guesses=bend(POINTS)) == pytest.approx(POINTS, abs=1e-5)


def test_there_is_no_inverse_beyond_a_fold_or_on_its_far_side():
    x, y = POINTS.T
    folding = Quadratic.fit(POINTS, np.column_stack([x - x * x, y]), np.ones(50))
    outputs = np.array([[0.16, 0], [0.3, 0], [0.16, 0]])
    found = folding.invert(outputs, guesses=np.array([[0.16, 0], [0.3, 0], [0.82, 0]]))
    assert found[:, 0] == pytest.approx([0.2, np.nan, np.nan], abs=1e-5, nan_ok=True)
