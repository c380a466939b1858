"""Recognize sets of images, of differing counts, by the subspaces that they span."""

import matplotlib.pyplot as plt
import numpy as np
from reporting import print_table, save
from sample_data import Array
from sklearn.datasets import load_digits
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

from sksym import NearestMeanClassifier, PrincipalSubspace, projection_kernel


def draw_sets(images: Array, digits: Array, seed: int) -> tuple[list[Array], Array]:
    """Return sets of ten to twenty images of one digit."""
    rng, labels = np.random.default_rng(seed), np.repeat(np.arange(10), 40)
    sets = [
        rng.permutation(images[digits == k])[: rng.integers(10, 21)] for k in labels
    ]
    return sets, labels


def main() -> dict[str, list[float]]:
    images, digits = load_digits(return_X_y=True)
    train, test = (
        draw_sets(images[half], digits[half], 0)
        for half in (slice(900), slice(900, None))
    )
    subspace = PrincipalSubspace(3, rowvar=False, min_gap=0)
    averages = FunctionTransformer(
        lambda sets: np.array([s.mean(axis=0) for s in sets])
    )
    models = {
        "Karcher means": make_pipeline(subspace, NearestMeanClassifier()),
        "chordal means": make_pipeline(
            subspace, NearestMeanClassifier(metric="chordal")
        ),
        "chordal means of rank 9": make_pipeline(
            subspace, NearestMeanClassifier(metric="chordal", rank=9)
        ),
        "projection kernel, SVC": make_pipeline(
            subspace, SVC(kernel=projection_kernel)
        ),
        "bases entry by entry": make_pipeline(
            subspace, NearestMeanClassifier("euclidean")
        ),
        "each set's mean image": make_pipeline(averages, NearestMeanClassifier()),
    }
    scores = {name: [model.fit(*train).score(*test)] for name, model in models.items()}
    print_table("Digits: 400 sets of held-out images", ["accuracy"], scores, ".3f")

    means = models["chordal means of rank 9"][-1].means_
    figure, axes = plt.subplots(3, 10, figsize=(10, 3.6), layout="constrained")
    for (column, digit), ax in np.ndenumerate(axes):
        vector = means[digit, :, column] * np.sign(means[digit, :, column].sum())
        ax.imshow(vector.reshape(8, 8), cmap="RdBu_r", vmin=-0.35, vmax=0.35)
        ax.set(xticks=[], yticks=[], title="" if column else digit)
    figure.suptitle(
        "The leading three of the nine vectors of each digit's chordal mean"
    )
    save(figure, "image_sets")
    return scores


if __name__ == "__main__":
    main()
