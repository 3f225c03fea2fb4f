import numpy as np
import pytest

from support import sweep_equations

THROUGH_ZERO = np.linspace(-1, 1, 5)


def listed(equations, start, values=THROUGH_ZERO):
    table = sweep_equations(equations, {"p": values}, initial=start).sweeps.transitions()
    return table[["cause", "at"]].to_numpy().tolist()


def near(value):
    return pytest.approx(value, abs=1e-6)


def test_a_jump_at_a_corner_is_a_transition_and_a_fold():
    dataset = sweep_equations(
        {"y": "E - abs(1 - y)*y"},
        {"E": np.linspace(-0.11, 0.39, 11)},
        initial={"y": 1.5},
        continuation={"parameter": "E", "from": -0.11, "to": 0.39},
    )
    assert dataset.sweeps.transitions()[["cause", "at"]].to_numpy().tolist() == [["fold", near(0)]]
    folds = dataset.sweeps.bifurcations()[["type", "E"]].to_numpy().tolist()
    assert folds == [["fold", near(0)], ["fold", near(0.25)]]
    assert dataset.sweeps.branches().sizes["branch"] == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equations", "start", "expected"),
    [
        ({"x": "p*x*(1 - x)"}, {"x": 0.5}, [("transcritical", 0)]),
        ({"x": "p*x - x^3"}, {"x": 0.5}, [("pitchfork", 0)]),
        ({"x": "p^2*(1 - x)"}, {"x": 0.5}, []),
        ({"x": "(2 + p - x)*sin(p)/p"}, {"x": 0.5}, []),
        ({"x": "x*(p - x)*sin(p)/p"}, {"x": 0.5}, [("transcritical", 0)]),
        ({"x": "p + 0.5 - x + 2*min(max(x - 0.7, 0), 1)"}, {"x": -1}, [("fold", 0.2)]),
        ({"x": "p - x + 2*min(max(x - 0.2, 0), 1)"}, {"x": -1}, [("fold", 0.2)]),
        ({"x": "y", "y": "p*y - x"}, {"x": 1, "y": 0}, [("hopf", 0)]),
        ({"x": "y", "y": "p*(1 - x^2)*y - x"}, {"x": 1, "y": 0}, [("hopf", 0)]),
    ],
)
def test_a_grid_point_on_a_special_value_neither_adds_nor_hides_one(equations, start, expected):
    assert listed(equations, start) == [[cause, near(at)] for cause, at in expected]
