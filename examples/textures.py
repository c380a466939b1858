"""Classify textures by the covariance of their features, through another camera."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from reporting import print_table, save
from sample_data import TEXTURES, Array, texture_patches
from scipy import ndimage
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sksym import (
    LogEuclideanTransformer,
    NearestMeanClassifier,
    Recenter,
    SampleCovariance,
)


def other_camera(image: Array) -> Array:
    """A simulated one: dimmer, a little softer, and with another tone curve."""
    return 0.6 * ndimage.gaussian_filter(image, 0.5) ** 1.2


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


def transfer_scores(
    patches: Array, others: Array, labels: Array, left: Array, kind: str = ""
) -> dict[str, list[float]]:
    """Train on one camera's left halves, and test on both cameras' right halves."""
    scores, cameras = {}, np.full(left.sum(), "first")
    for name, model in pipelines().items():
        if kind not in name:
            continue
        model.fit(patches[left], labels[left])
        scores[name] = [model.score(p[~left], labels[~left]) for p in (patches, others)]
        # Each baseline is re-centred in its own way: entries lose their mean.
        flat = name.startswith(("entry", "nearest arithmetic"))
        model.steps.insert(1, ("recenter", Recenter("euclidean" if flat else "spd")))
        model.fit(patches[left], labels[left], recenter__groups=cameras)
        scores[name].append(model.score(others[~left], labels[~left]))
    title = f"Textures: accuracy on {(~left).sum()} held-out patches"
    print_table(title, ["same camera", "other camera", "re-centred"], scores, ".3f")
    return scores


def draw_cameras(ax: Axes, covariances: Array, labels: Array, title: str) -> None:
    """The first half of the covariances come from the first camera."""
    steps = LogEuclideanTransformer("karcher"), PCA(2)
    first, second = np.split(make_pipeline(*steps).fit_transform(covariances), 2)
    for k, name in enumerate(TEXTURES):
        own = np.flatnonzero(labels == name)[::4]
        ax.scatter(*first[own].T, s=8, color=f"C{k}", alpha=0.6, label=name)
        ax.scatter(*second[own].T, s=14, color=f"C{k}", marker="x", linewidths=0.7)
    ax.set(title=title, xlabel="first component", ylabel="second component")


def main() -> dict[str, list[float]]:
    patches, labels, left = texture_patches()
    others = texture_patches(camera=other_camera)[0]
    scores = transfer_scores(patches, others, labels, left)

    both = SampleCovariance(1e-3).fit_transform(np.concatenate([patches, others]))
    centred = Recenter().fit_transform(both, groups=np.repeat([0, 1], len(labels)))
    figure, axes = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
    draw_cameras(axes[0], both, labels, "Two cameras (• and ×), in the tangent space")
    draw_cameras(axes[1], centred, labels, "Each camera re-centred")
    axes[0].legend(markerscale=2)
    save(figure, "textures")
    return scores


if __name__ == "__main__":
    main()
