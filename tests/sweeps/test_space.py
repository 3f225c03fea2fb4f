import numpy as np

from sweeps.models.space import Interval, NoSpace

LINE = Interval("x", "L", cells=3)


def test_no_space_changes_nothing():
    space, values = NoSpace(), np.array([[True, False], [False, False]])
    for method in (space.by_state, space.in_every_cell, space.in_any_cell):
        np.testing.assert_array_equal(method(values), values, strict=True)
    assert space.dimensions == space.coordinates() == space.positions({}) == {}
    assert space.well_mixed() == space


def test_the_cells_of_one_state_lie_together():
    vector = LINE.in_every_cell(np.array([1, 2]))
    assert vector.tolist() == [1, 1, 1, 2, 2, 2]
    assert LINE.by_state(vector).tolist() == [[1, 1, 1], [2, 2, 2]]
    assert LINE.in_any_cell(np.arange(6) == 2).tolist() == [True, False]


def test_results_with_no_peaks_or_no_points_keep_their_shape():
    assert LINE.by_state(np.zeros((6, 0, 5))).shape == (2, 3, 0, 5)
    assert LINE.in_any_cell(np.zeros((6, 0), bool)).shape == (2, 0)


def test_positions_follow_a_swept_length_and_the_coordinate_does_not():
    assert LINE.positions({"L": np.array([2, 10])})["x"].tolist() == [[0, 0], [1, 5], [2, 10]]
    assert LINE.coordinates()["position"][1].tolist() == [0, 0.5, 1]
    assert LINE.dimensions == {"position": 3}


def test_a_well_mixed_interval_still_gives_formulas_a_position():
    assert LINE.well_mixed().positions({"L": 2.0})["x"].tolist() == [[0]]
