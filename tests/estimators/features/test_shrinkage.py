"""Automatic shrinkage equals scikit-learn's, and complex signals are taken."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import digamma
from sklearn import covariance
from sklearn.pipeline import make_pipeline

from sksym import (
    NearestMeanClassifier,
    PrincipalSubspace,
    SampleCovariance,
    karcher_mean,
)
from sksym.spaces import Hermitian

RULES = ["oas", "ledoit_wolf"]


def signals(rng, n, times, count=4):
    return rng.normal(size=(count, n, n)) @ rng.standard_t(4, (count, n, times)) + 3


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("shape", [(5, 200), (12, 4), (3, 2), (1, 9), (2, 3)])
def test_equal_to_scikit_learn(rule, shape, rng):
    sets = signals(rng, *shape)
    expected = np.array([getattr(covariance, rule)(s.T)[0] for s in sets])
    for scale in (1, 1e-100, 1e100):
        found = SampleCovariance(rule).fit_transform(scale * sets) / scale**2
        assert_allclose(found, expected, rtol=0, atol=1e-13 * expected.max())


@pytest.mark.parametrize("rule", RULES)
def test_each_set_of_a_list_gets_its_own_shrinkage(rule, rng):
    sets = [scale * signals(rng, 4, k)[0].T for k, scale in [(3, 1e-9), (50, 1e9)]]
    sets.append(np.r_[np.eye(4), -np.eye(4)])  # which is on the target already
    found = SampleCovariance(rule, rowvar=False).fit_transform(sets)
    for own, rows in zip(found, sets, strict=True):
        assert_allclose(own, getattr(covariance, rule)(rows)[0], rtol=1e-11)


@pytest.mark.parametrize("rule", [0, 0.3, *RULES])
def test_complex_signals(rule, rng):
    sets = signals(rng, 3, 30) + 1j * signals(rng, 3, 30)
    found = SampleCovariance(rule).fit_transform(sets)
    assert_array_equal(found, found.conj().swapaxes(1, 2))
    for own, z in zip(found, sets, strict=True):
        plain, share = np.cov(z, bias=rule in RULES), rule
        if rule in RULES:
            share = getattr(covariance, rule)(np.r_[z.real, z.imag].T)[1]
        target = np.trace(plain) / 3 * np.eye(3)
        assert_allclose(own, (1 - share) * plain + share * target, rtol=1e-12)


def test_a_pipeline_tells_phases_apart(rng):
    labels, source = np.arange(12) % 2, rng.normal(size=(12, 1, 50, 2)) @ [1, 1j]
    phases = np.c_[np.ones(12), np.where(labels, 1j, -1j)][..., None]
    sets = (phases * source).astype(np.complex64)
    model = make_pipeline(SampleCovariance("oas"), NearestMeanClassifier())
    assert model.fit(sets[:4], labels[:4]).score(list(sets[4:]), labels[4:]) == 1
    assert isinstance(model[-1].space_, Hermitian)
    model = make_pipeline(PrincipalSubspace(), NearestMeanClassifier())
    assert model.fit(sets[:4], labels[:4]).score(sets[4:], labels[4:]) == 1


def test_bad_arguments(rng):
    sets = signals(rng, 3, 9)
    with pytest.raises(ValueError, match="'oas' or 'ledoit_wolf', not 'lwf'"):
        SampleCovariance("lwf").fit(sets)
    with pytest.raises(ValueError, match="'identity', 'variances', not 'diagonal'"):
        SampleCovariance(target="diagonal").fit(sets)
    with pytest.raises(ValueError, match="Fit again"):
        SampleCovariance().fit(sets).set_params(target="variances").transform(sets)


@pytest.mark.parametrize("rule", [0, 0.1, *RULES])
def test_a_flat_set_gives_the_zero_matrix(rule, rng):
    sets = signals(rng, 3, 9)
    others = SampleCovariance(rule).fit_transform(sets[1:])
    sets[0] = 0.1
    found = SampleCovariance(rule).fit_transform(sets)
    assert_array_equal(found[0], 0)
    assert_allclose(found[1:], others)


@pytest.mark.parametrize("imaginary", [0, 1j])
@pytest.mark.parametrize("rule", [0.2, *RULES])
def test_shrinkage_toward_the_training_variances(rule, imaginary, rng):
    units = np.array([1e-13, 1, 1e5])[:, None]
    sets = units * (signals(rng, 3, 30, 6) + imaginary * signals(rng, 3, 30, 6))
    plain = np.array([np.cov(own, bias=rule in RULES) for own in sets])
    variances = np.diag(plain[:4].mean(axis=0)).real

    model = SampleCovariance(rule, target="variances").fit(list(sets[:4]))
    assert_allclose(model.variances_, variances, rtol=1e-13)
    for found, own, unshrunk in zip(model.transform(sets), sets, plain, strict=True):
        amount = rule
        if rule in RULES:
            standard = own / np.sqrt(variances)[:, None]
            parts = np.r_[standard.real, standard.imag] if imaginary else standard
            amount = getattr(covariance, rule)(parts.T)[1]
        expected = (1 - amount) * unshrunk + amount * np.diag(variances)
        assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.parametrize("rule", [0.01, *RULES])
def test_flat_sets_and_dead_channels_become_definite(rule, rng):
    sets = signals(rng, 3, 9)
    sets[0] = 5
    sets[:, 2] = 7
    model = SampleCovariance(rule, target="variances")
    found = model.fit_transform(sets)
    assert np.linalg.eigvalsh(found).min() > 0
    assert_allclose(model.variances_[2], model.variances_[:2].mean())
    assert_allclose(model.fit_transform(1e-13 * sets), 1e-26 * found, rtol=1e-10)


def test_variances_are_shared_by_the_sets_of_a_sample(rng):
    epochs = rng.normal(size=(3, 2, 9, 4))
    model = SampleCovariance(0.5, rowvar=False, target="variances").fit(epochs)
    assert_allclose(model.variances_, epochs.var(axis=2, ddof=1).mean(axis=(0, 1)))


def test_spatial_filters_of_pyriemann_fit_between_the_steps(rng):
    filters = pytest.importorskip("pyriemann.spatialfilters").CSP(2, log=False)
    labels = np.arange(20) % 2
    epochs = rng.normal(size=(20, 4, 200))
    epochs[labels == 1, 0] += epochs[labels == 1, 1]
    model = make_pipeline(SampleCovariance("oas"), filters, NearestMeanClassifier())
    assert model.fit(epochs[:10], labels[:10]).score(epochs[10:], labels[10:]) == 1


def test_the_mean_of_short_windows_is_smaller_by_wisharts_factor(rng):
    n = 4
    count = 20
    factor = 2 / count * np.exp(digamma((count - np.arange(n)) / 2).mean())
    assert_allclose(factor, np.exp(-(n + 1) / (2 * count)), rtol=0.01)

    windows = rng.normal(size=(4000, n, count + 1))  # the mean takes one away
    mean = karcher_mean(SampleCovariance().fit_transform(windows))
    assert_allclose(mean, factor * np.eye(n), atol=0.02)


@pytest.mark.parametrize("kind", [float, complex])
def test_the_remedy_for_a_flat_epoch_works(kind, rng):
    epochs = (rng.normal(size=(20, 3, 50)) * [[1e-6], [1], [1e3]]).astype(kind)
    labels = np.arange(20) % 2
    epochs[labels == 1, 0] *= 3
    epochs[4] = 7

    classifier = NearestMeanClassifier()
    remedy = r'Sample 4 .*SampleCovariance\(0.01, target="variances"\)'
    with pytest.raises(ValueError, match=remedy):
        classifier.fit(SampleCovariance(0.1).fit_transform(epochs), labels)

    covariances = SampleCovariance(0.01, target="variances").fit_transform(epochs)
    assert classifier.fit(covariances, labels).score(covariances, labels) == 1
