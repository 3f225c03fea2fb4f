"""Connected components and nearest neighbours. Importing SciPy's takes longer than most calls."""

from __future__ import annotations

import numpy as np

MAX_DIFFERENCES = 2**22  # to compare every pair directly: some 30 ms, a tenth of that import


def components(vertices: int, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Each vertex's, numbered from 0 in the order of their least vertices.

    Runs of consecutive vertices are contracted first. Then roots are hooked to lesser ones, and
    paths shortened, until no edge is left (after Shiloach and Vishkin).
    """
    is_consecutive, starts_a_run = target == source + 1, np.ones(vertices, bool)
    starts_a_run[target[is_consecutive]] = False
    run = np.cumsum(starts_a_run) - 1
    root = np.arange(np.count_nonzero(starts_a_run))
    a, b = run[source[~is_consecutive]], run[target[~is_consecutive]]
    while len(a):
        np.minimum.at(root, np.maximum(a, b), np.minimum(a, b))
        while not np.array_equal(above := root[root], root):
            root = above
        apart = root[a] != root[b]
        a, b = root[a[apart]], root[b[apart]]
    return (np.cumsum(root == np.arange(len(root))) - 1)[root][run]


def nearest(places: np.ndarray, asked: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each row of `asked`, the distances and rows of the nearest `count` places."""
    if len(asked) * places.size > MAX_DIFFERENCES:
        from scipy.spatial import KDTree

        return KDTree(places).query(asked, k=list(range(1, count + 1)))
    distances = np.sqrt(sum((a[:, None] - b) ** 2 for a, b in zip(asked.T, places.T)))
    rows = np.argsort(distances, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(distances, rows, axis=1), rows


def nearest_pairs(places: np.ndarray, count: int) -> np.ndarray:
    """Each place with its nearest `count`, itself among them. In columns, the nearest first."""
    count = min(count, len(places))
    distance, other = nearest(places, places, count)
    order = np.argsort(distance, axis=None, kind="stable")
    return np.stack([order // count, other.ravel()[order]])
