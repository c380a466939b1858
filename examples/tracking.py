"""Follow objects through a film by a running mean of their region covariances.

The film is simulated from scikit-image's photograph of an astronaut, so the true
positions are known. The camera sways and rolls, the light fades and flickers, and the
sensor is noisy.
"""

from collections.abc import Callable
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Rectangle
from reporting import print_table, save
from sample_data import Array
from scipy import ndimage
from skimage import data, feature, transform

from sksym import RegionCovariance, karcher_mean, pairwise_distances

FRAMES = 40
ROLL = np.radians(40)  # of the camera, by the last frame
SIZE = 28  # of the window around an object, in pixels
REACH = 6  # how far from its last place an object is sought
MEMORY = 8  # the latest descriptors, which the running mean is of
# The row and the column of each object's centre in the first frame.
OBJECTS = {
    "face": (60, 112),
    "badge": (174, 84),
    "shuttle": (104, 200),
    "helmet": (190, 170),
}

Average = Callable[[Array], Array]
AVERAGES: dict[str, Average] = {
    "Karcher mean": karcher_mean,
    "log-Euclidean mean": partial(karcher_mean, metric="log_euclidean"),
    "entrywise mean": partial(np.mean, axis=0),
}


def simulate_film() -> tuple[Array, Array]:
    """Return colour frames, and the (objects, frames, 2) true centres."""
    rng = np.random.default_rng(0)
    scene = transform.downscale_local_mean(data.astronaut() / 255, (2, 2, 1))
    middle = np.array(scene.shape[:2]) / 2
    from_middle = np.array(list(OBJECTS.values())) - middle

    frames = []
    centres = []
    for time in np.linspace(0, 1, FRAMES):
        angle = ROLL * time
        turn = np.array(
            [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
        )
        shift = middle + 10 * np.sin([5 * time, 8 * time])
        centres.append(from_middle @ turn.T + shift)

        # SciPy takes the map from the frame's pixels back to the scene's.
        offset = middle - turn.T @ shift
        channels = [
            ndimage.affine_transform(channel, turn.T, offset, order=1, mode="mirror")
            for channel in np.moveaxis(scene, 2, 0)
        ]
        light = (1 - 0.6 * time) * rng.lognormal(0, 0.15)
        frames.append(light * np.dstack(channels) + rng.normal(0, 0.01, scene.shape))
    return np.array(frames), np.stack(centres, axis=1)


def crop(frame: Array, centre: Array, margin: int = 0) -> Array:
    """Return the window at a centre, with a margin. The frame's edge is repeated."""
    offsets = np.arange(-SIZE // 2 - margin, SIZE // 2 + margin)
    rows = np.clip(centre[0] + offsets, 0, frame.shape[0] - 1)
    columns = np.clip(centre[1] + offsets, 0, frame.shape[1] - 1)
    return frame[np.ix_(rows, columns)]


def best_move(costs: Array) -> Array:
    """Return the move, down and across, to the cheapest of the windows in reach."""
    side = 2 * REACH + 1
    return np.array(divmod(costs.argmin(), side)) - REACH


def track_descriptors(frames: Array, start: Array, average: Average | None) -> Array:
    """Move to the window nearest to the mean descriptor, or else to the first one."""
    describe = RegionCovariance(SIZE, step=1)
    first_windows = describe.fit_transform([crop(frames[0], start, REACH)])[0]
    seen = [first_windows[REACH, REACH]]
    centres = [start]

    for frame in frames[1:]:
        model = average(np.array(seen[-MEMORY:])) if average else seen[0]
        windows = describe.transform([crop(frame, centres[-1], REACH)])
        candidates = windows.reshape(-1, *model.shape)
        distances = pairwise_distances(candidates, [model])
        seen.append(candidates[distances.argmin()])
        centres.append(centres[-1] + best_move(distances))
    return np.array(centres)


def track_pixels(frames: Array, start: Array) -> Array:
    """The baseline: correlate each window with the mean of the latest ones' pixels."""
    seen = [crop(frames[0], start)]
    centres = [start]
    for frame in frames[1:]:
        template = np.mean(seen[-MEMORY:], axis=0)
        match = feature.match_template(crop(frame, centres[-1], REACH), template)
        centres.append(centres[-1] + best_move(-match))
        seen.append(crop(frame, centres[-1]))
    return np.array(centres)


def draw(frames: Array, tracks: dict[str, Array], errors: dict[str, Array]) -> None:
    figure, axes = plt.subplots(
        1, 3, figsize=(12, 4), width_ratios=[1, 1, 1.3], layout="constrained"
    )
    for ax, frame in zip(axes, (0, FRAMES - 1), strict=False):
        ax.imshow(frames[frame].clip(0, 1))
        ax.set(
            title=f"Frame {frame}, tracked by the Karcher mean", xticks=[], yticks=[]
        )
        for top, left in tracks["Karcher mean"][:, frame] - SIZE / 2:
            ax.add_patch(Rectangle((left, top), SIZE, SIZE, fill=False, color="cyan"))

    for name, error in errors.items():
        axes[2].plot(error.mean(axis=0), label=name)
    axes[2].set(xlabel="frame", ylabel="pixels", title="Mean error of the four objects")
    axes[2].legend()
    save(figure, "tracking")


def main() -> dict[str, list[float]]:
    frames, truth = simulate_film()
    trackers: dict[str, Callable[[Array, Array], Array]] = {
        name: partial(track_descriptors, average=average)
        for name, average in AVERAGES.items()
    }
    trackers["first descriptor only"] = partial(track_descriptors, average=None)
    trackers["mean of the pixels"] = track_pixels

    starts = np.array(list(OBJECTS.values()))
    tracks = {}
    errors = {}
    for name, tracker in trackers.items():
        tracks[name] = np.array([tracker(frames, start) for start in starts])
        errors[name] = np.linalg.norm(tracks[name] - truth, axis=-1)

    table = {name: [error.mean(), error.max()] for name, error in errors.items()}
    print_table("Tracking errors, in pixels", ["mean", "worst"], table, ".1f")
    best = min(table, key=lambda name: table[name][0])
    print(f"\nThe {best} tracks best on this film.")
    draw(frames, tracks, errors)
    return table


if __name__ == "__main__":
    main()
