"""Principal geodesic analysis: a transformer, PCA, and the way back to the space."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from reporting import print_table, save
from sample_data import Array, diffusion_tensors
from sklearn.decomposition import PCA
from sklearn.pipeline import Pipeline, make_pipeline

from sksym import LogEuclideanTransformer, TangentTransformer, plotting
from sksym.spaces import SPD


def rebuilding_errors(model: Pipeline, tensors: Array) -> list[float]:
    """Return two mean errors, and how many rebuilt tensors are not definite."""
    rebuilt = model.inverse_transform(model.transform(tensors))
    definite = np.linalg.eigvalsh(rebuilt)[:, 0] > 0

    distances = SPD().distance(rebuilt[definite], tensors[definite])
    frobenius = np.linalg.norm(rebuilt - tensors, axis=(1, 2))
    return [distances.mean(), frobenius.mean(), (~definite).sum()]


def draw_geodesics(tensors: Array) -> Figure:
    """Draw a row of tensors along each of the first three principal geodesics."""
    pca = PCA(3, whiten=True)
    model = make_pipeline(LogEuclideanTransformer("karcher"), pca).fit(tensors)
    steps = np.linspace(-2, 2, 9)
    heights = [0, -0.5, -1]

    figure, ax = plt.subplots(figsize=(9, 3.6), layout="constrained")
    for height, component in zip(heights, np.eye(3), strict=True):
        geodesic = model.inverse_transform(np.outer(steps, component))
        places = np.c_[steps, np.full_like(steps, height)]
        plotting.ellipses(places, geodesic, scale=0.13, ax=ax)

    shares = pca.explained_variance_ratio_
    ax.set_yticks(heights, [f"{share:.0%} of variance" for share in shares])
    ax.set(xlabel="standard deviations from the mean", title="Principal geodesics")
    figure.colorbar(ax.collections[0], label="elongation", shrink=0.7)
    return figure


def main() -> dict[str, list[float]]:
    _, tensors, valid = diffusion_tensors()
    train = tensors[valid][::2]
    test = tensors[valid][1::2]

    transformers = {
        "geodesic": LogEuclideanTransformer("karcher"),
        "entry by entry": TangentTransformer("euclidean"),
    }
    errors = {}
    for count in (1, 2, 3):
        for name, transformer in transformers.items():
            model = make_pipeline(transformer, PCA(count)).fit(train)
            errors[f"{count} {name}"] = rebuilding_errors(model, test)
    title = f"{len(test)} held-out diffusion tensors, rebuilt from 1 to 3 components"
    print_table(title, ["affine-invariant", "Frobenius", "not definite"], errors)

    save(draw_geodesics(train), "principal_geodesics")
    return errors


if __name__ == "__main__":
    main()
