"""A camera circles its subject, and a few keyframes are resampled to a film."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from reporting import print_table, save
from sample_data import Array
from scipy.spatial.transform import Rotation, RotationSpline, Slerp

from sksym import KarcherMean

SECONDS = 8
FRAMES = np.linspace(0, SECONDS, 60 * SECONDS + 1)
KEY_COUNTS = [49, 25, 17, 13, 10, 8]
DRAWN_KEY_COUNT = 17


def camera(seconds: Array) -> Rotation:
    """Pan through two turns and more, while tilting and rolling."""
    pan = 1.8 * seconds + 0.3 * np.sin(0.5 * seconds)
    tilt = 0.4 * np.sin(0.7 * seconds)
    roll = 0.25 * np.cos(0.4 * seconds)
    return Rotation.from_euler("ZYX", np.c_[pan, tilt, roll])


def degrees_between(first: Rotation, second: Rotation) -> Array:
    return np.degrees((first.inv() * second).magnitude())


def resampling_errors(times: Array) -> dict[str, Array]:
    """Return each method's error at every frame, given keys at these times."""
    keys = camera(times)
    model = KarcherMean(shape_functions="spline").fit(times, keys)
    films = {
        "Slerp": Slerp(times, keys)(FRAMES),
        "RotationSpline": RotationSpline(times, keys)(FRAMES),
        "sksym Spline": Rotation.from_matrix(model.predict(FRAMES)),
    }
    truth = camera(FRAMES)
    return {name: degrees_between(truth, film) for name, film in films.items()}


def draw_film(ax: Axes, turn: float, errors: dict[str, Array]) -> None:
    for name, degrees in errors.items():
        # At a key the error is zero, which a logarithmic axis cannot show.
        ax.semilogy(FRAMES, np.maximum(degrees, 1e-5), label=name)
    ax.set(title=f"Keys {turn:.0f}° apart", xlabel="seconds", ylabel="error in degrees")


def draw_means(ax: Axes, turns: list[float], means: dict[str, list[float]]) -> None:
    for name, degrees in means.items():
        ax.loglog(turns, degrees, "o-", label=name)
    ax.set(xlabel="degrees between keys", ylabel="mean error in degrees")
    ax.set_xticks(turns, [f"{turn:.0f}" for turn in turns])
    ax.set_xticks([], minor=True)
    ax.legend()


def main() -> tuple[list[float], dict[str, list[float]]]:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")

    turns = []
    means = {}
    for count in KEY_COUNTS:
        times = np.linspace(0, SECONDS, count)
        largest_turn = degrees_between(camera(times[:-1]), camera(times[1:])).max()
        turns.append(largest_turn)

        errors = resampling_errors(times)
        for name, degrees in errors.items():
            means.setdefault(name, []).append(degrees.mean())
        if count == DRAWN_KEY_COUNT:
            draw_film(left, largest_turn, errors)

    columns = [f"{turn:.0f}° apart" for turn in turns]
    print_table("Mean error in degrees, by the turn between keys", columns, means)
    draw_means(right, turns, means)
    save(figure, "camera_rotations")
    return turns, means


if __name__ == "__main__":
    main()
