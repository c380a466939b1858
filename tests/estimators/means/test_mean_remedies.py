"""What the messages of means, distances and clusters advise does work."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from sksym import (
    ManifoldKMeans,
    NearestMeanClassifier,
    geometric_median,
    karcher_mean,
    pairwise_distances,
)
from sksym.spaces import MatrixGroup
from tests.cases import random_spd

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LINES = np.eye(5)[[0, 1, 2, 3], :, None] + 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrong", "remedy", "right"),
    [
        ({"metric": "log_euclidean"}, "metric='geodesic'", {"metric": "geodesic"}),
        ({"rank": 2}, "metric='chordal'", {"rank": 2, "metric": "chordal"}),
        ({"rank": 5, "metric": "chordal"}, "Lower", {"rank": 2, "metric": "chordal"}),
        ({"rank": 3, "metric": "chordal"}, "Lower", {"rank": 2, "metric": "chordal"}),
        ({"rank": 1, "space": "euclidean"}, "as None", {"space": "euclidean"}),
    ],
)
def test_the_classifiers_arguments(wrong, remedy, right):
    with pytest.raises(ValueError, match=remedy):
        NearestMeanClassifier(**wrong).fit(LINES, [0, 0, 1, 1])
    assert (
        NearestMeanClassifier(**right)
        .fit(LINES, [0, 0, 1, 1])
        .score(LINES, [0, 0, 1, 1])
        == 1
    )


def test_a_narrower_space_joins_a_half_turn():
    turns = [np.eye(3), np.diag([1, -1, -1])]
    with pytest.raises(ValueError, match="such as 'rotation'"):
        pairwise_distances(turns, space=MatrixGroup())
    assert pairwise_distances(turns, space="rotation")[0, 1] > 3


def test_more_steps_converge(rng):
    points = random_spd(rng, 60, 2)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter or tol"):
        geometric_median(points, max_iter=1)
    geometric_median(points, max_iter=100)
    geometric_median(points, max_iter=1, tol=0.5)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        ManifoldKMeans(4, n_init=1, max_iter=1, random_state=0).fit(points)
    ManifoldKMeans(4, n_init=1, max_iter=50, random_state=0).fit(points)


def test_labels_and_weights_of_groups():
    points = np.array([1, 4, 9]).reshape(3, 1, 1)
    mixed = np.array(["a", "a", 1], object)
    with pytest.raises(ValueError, match="all strings"):
        karcher_mean(points, groups=mixed)
    assert_allclose(karcher_mean(points, groups=mixed.astype(str)).ravel(), [9, 2])
    with pytest.raises(ValueError, match="leave that group out"):
        karcher_mean(points, [1, 1, 0], groups=[0, 0, 1])
    assert_allclose(karcher_mean(points[:2], [1, 1], groups=[0, 0]), 2)
