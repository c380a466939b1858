"""Which candidate is taken, given their errors at runs that are left out."""

import numpy as np

from sksym._estimators.reduced.selection import clearly_best

DEFAULT = np.ones(20)


def test_a_steady_gain_wins_and_an_erratic_one_does_not():
    assert clearly_best([DEFAULT, 0.9 * DEFAULT]) == 1
    assert clearly_best([DEFAULT, np.tile([0.5, 1.45], 10)]) == 0


def test_a_winner_has_no_higher_mean_than_a_rival_that_was_passed_over():
    erratic = np.tile([0.5, 1.44], 10)
    one_large_miss = np.r_[np.full(19, 0.2), 15.8]
    assert clearly_best([DEFAULT, erratic]) == 0
    assert clearly_best([DEFAULT, one_large_miss]) == 1
    assert clearly_best([DEFAULT, erratic, one_large_miss]) == 0
