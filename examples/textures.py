"""Classify textures by their region covariances, and through another camera."""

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
    RegionCovariance,
)


def other_camera(image: Array) -> Array:
    """A simulated one: dimmer, a little softer, and with another tone curve."""
    return 0.6 * ndimage.gaussian_filter(image, 0.5) ** 1.2


def entries(matrices: Array) -> Array:
    return matrices.reshape(len(matrices), -1)


def classifiers() -> dict[str, tuple[str, Pipeline]]:
    """Return models of descriptors, each with the space in which it is re-centred."""
    tangent = make_pipeline(
        LogEuclideanTransformer("karcher"), LogisticRegression(max_iter=1000)
    )
    entrywise = make_pipeline(
        FunctionTransformer(entries),
        StandardScaler(),
        LogisticRegression(max_iter=1000),
    )
    karcher = make_pipeline(NearestMeanClassifier())
    arithmetic = make_pipeline(
        FunctionTransformer(entries),
        StandardScaler(),
        NearestMeanClassifier("euclidean"),
    )
    return {
        "tangent space, logistic": ("spd", tangent),
        "entry by entry, logistic": ("euclidean", entrywise),
        "nearest Karcher mean": ("spd", karcher),
        "nearest arithmetic mean": ("euclidean", arithmetic),
    }


def transfer_scores(
    patches: Array, others: Array, labels: Array, left: Array, kind: str = ""
) -> dict[str, list[float]]:
    """Train on one camera's left halves, and test on both cameras' right halves.

    Only the models that have ``kind`` in their names are tried.
    """
    describe = RegionCovariance()
    training = describe.fit_transform(patches[left])
    same_camera = describe.transform(patches[~left])
    new_camera = describe.transform(others[~left])
    cameras = np.full(len(training), "first")

    scores = {}
    for name, (space, model) in classifiers().items():
        if kind not in name:
            continue
        model.fit(training, labels[left])
        same = model.score(same_camera, labels[~left])
        other = model.score(new_camera, labels[~left])

        # As fit has groups, each later batch counts as a new camera.
        recentring = make_pipeline(Recenter(space), model)
        recentring.fit(training, labels[left], recenter__groups=cameras)
        scores[name] = [same, other, recentring.score(new_camera, labels[~left])]

    title = f"Textures: accuracy on {len(same_camera)} held-out patches"
    print_table(title, ["same camera", "other camera", "re-centred"], scores, ".3f")
    return scores


def draw_cameras(ax: Axes, descriptors: Array, labels: Array, title: str) -> None:
    """The first half of the descriptors come from the first camera."""
    projection = make_pipeline(LogEuclideanTransformer("karcher"), PCA(2))
    first, second = np.split(projection.fit_transform(descriptors), 2)
    for number, name in enumerate(TEXTURES):
        shown = np.flatnonzero(labels == name)[::4]
        colour = f"C{number}"
        ax.scatter(*first[shown].T, s=8, color=colour, alpha=0.6, label=name)
        ax.scatter(*second[shown].T, s=14, color=colour, marker="x", linewidths=0.7)
    ax.set(title=title, xlabel="first component", ylabel="second component")


def main() -> dict[str, list[float]]:
    patches, labels, left = texture_patches()
    others, _, _ = texture_patches(camera=other_camera)
    scores = transfer_scores(patches, others, labels, left)

    both = RegionCovariance().fit_transform(np.concatenate([patches, others]))
    cameras = np.repeat(["first", "second"], len(labels))
    centred = Recenter().fit_transform(both, groups=cameras)

    figure, axes = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
    draw_cameras(axes[0], both, labels, "Two cameras (• and ×), in the tangent space")
    draw_cameras(axes[1], centred, labels, "Each camera re-centred")
    axes[0].legend(markerscale=2)
    save(figure, "textures")
    return scores


if __name__ == "__main__":
    main()
