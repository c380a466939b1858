"""Recognize sets of images, of differing counts, by the subspaces that they span."""

import matplotlib.pyplot as plt
import numpy as np
from reporting import print_table, save
from sample_data import Array
from sklearn.datasets import load_digits
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

from sksym import NearestMeanClassifier, PrincipalSubspace, projection_kernel

SETS_PER_DIGIT = 40
TRAINING_IMAGES = 900  # the first half of the data set


def sample_sets(images: Array, digits: Array) -> tuple[list[Array], Array]:
    """Return sets of ten to twenty images of one digit, and the digit of each."""
    rng = np.random.default_rng(0)
    labels = np.repeat(np.arange(10), SETS_PER_DIGIT)
    sets = []
    for label in labels:
        shuffled = rng.permutation(images[digits == label])
        sets.append(shuffled[: rng.integers(10, 21)])
    return sets, labels


def mean_images(sets: list[Array]) -> Array:
    return np.array([images.mean(axis=0) for images in sets])


def pipelines() -> dict[str, Pipeline]:
    classifiers = {
        "Karcher means": NearestMeanClassifier(),
        "chordal means": NearestMeanClassifier(metric="chordal"),
        "chordal means of rank 9": NearestMeanClassifier(metric="chordal", rank=9),
        "projection kernel, SVC": SVC(kernel=projection_kernel),
        "bases entry by entry": NearestMeanClassifier("euclidean"),
    }
    subspace = PrincipalSubspace(3, rowvar=False, min_gap=0)
    models = {name: make_pipeline(subspace, last) for name, last in classifiers.items()}
    models["each set's mean image"] = make_pipeline(
        FunctionTransformer(mean_images), NearestMeanClassifier()
    )
    return models


def draw_means(means: Array) -> None:
    """Show the first vectors of each digit's mean subspace, as images."""
    figure, axes = plt.subplots(3, 10, figsize=(10, 3.6), layout="constrained")
    for (column, digit), ax in np.ndenumerate(axes):
        vector = means[digit, :, column]
        image = np.sign(vector.sum()) * vector.reshape(8, 8)  # a sign is arbitrary
        ax.imshow(image, cmap="RdBu_r", vmin=-0.35, vmax=0.35)
        ax.set(xticks=[], yticks=[], title=digit if column == 0 else "")
    figure.suptitle(
        "The leading three of the nine vectors of each digit's chordal mean"
    )
    save(figure, "image_sets")


def main() -> dict[str, list[float]]:
    images, digits = load_digits(return_X_y=True)
    training = np.arange(len(images)) < TRAINING_IMAGES
    train_sets, train_labels = sample_sets(images[training], digits[training])
    test_sets, test_labels = sample_sets(images[~training], digits[~training])

    models = pipelines()
    scores = {}
    for name, model in models.items():
        model.fit(train_sets, train_labels)
        scores[name] = [model.score(test_sets, test_labels)]
    print_table("Digits: 400 sets of held-out images", ["accuracy"], scores, ".3f")

    classifier = models["chordal means of rank 9"][-1]
    draw_means(classifier.means_)
    return scores


if __name__ == "__main__":
    main()
