"""Classify texture patches by the covariance of their features."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from reporting import print_table, save
from sample_data import TEXTURES, Array, texture_patches
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import ConfusionMatrixDisplay
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sksym import LogEuclideanTransformer, NearestMeanClassifier, SampleCovariance


def pipelines() -> dict[str, Pipeline]:
    def after_covariance(*steps: object) -> Pipeline:
        return make_pipeline(SampleCovariance(shrinkage=1e-3), *steps)

    def linear(features: object) -> Pipeline:
        return after_covariance(
            features, StandardScaler(), LogisticRegression(max_iter=1000)
        )

    entries = FunctionTransformer(lambda a: a.reshape(len(a), -1))
    return {
        "tangent space, logistic": linear(LogEuclideanTransformer("karcher")),
        "entry by entry, logistic": linear(entries),
        "nearest Karcher mean": after_covariance(NearestMeanClassifier()),
        "nearest arithmetic mean": after_covariance(NearestMeanClassifier("euclidean")),
    }


def held_out_scores(
    patches: Array, labels: Array, left: Array
) -> dict[str, list[float]]:
    scores = {
        name: [
            model.fit(patches[left], labels[left]).score(patches[~left], labels[~left])
        ]
        for name, model in pipelines().items()
    }
    title = f"Textures: {(~left).sum()} patches from the held-out halves of the images"
    print_table(title, ["accuracy"], scores, ".3f")
    return scores


def draw_tangent_space(ax: Axes, patches: Array, labels: Array) -> None:
    steps = SampleCovariance(1e-3), LogEuclideanTransformer("karcher"), PCA(2)
    plane = make_pipeline(*steps).fit_transform(patches)
    for name in TEXTURES:
        ax.scatter(*plane[labels == name].T, s=5, alpha=0.5, label=name)
    ax.set(title="Texture covariances in the tangent space", xlabel="first component")
    ax.set_ylabel("second component")
    ax.legend(markerscale=3)


def main() -> dict[str, list[float]]:
    patches, labels, left = texture_patches()
    scores = held_out_scores(patches, labels, left)

    figure, axes = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
    draw_tangent_space(axes[0], patches, labels)
    model = pipelines()["tangent space, logistic"].fit(patches[left], labels[left])
    found = np.asarray(model.predict(patches[~left]))
    ConfusionMatrixDisplay.from_predictions(
        labels[~left], found, ax=axes[1], colorbar=False
    )
    axes[1].set_title("Held-out patches")
    save(figure, "textures")
    return scores


if __name__ == "__main__":
    main()
