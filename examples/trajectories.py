"""A drone circles a tower, and its sparse log is resampled to a camera's clock."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from reporting import print_table, save
from sample_data import Array
from scipy.spatial.transform import Rotation, Slerp

from sksym import KarcherMean
from sksym.spaces import RigidMotion, Space

TAKE_OFF = np.datetime64("2025-06-01T09:30:00")
TOWER = np.array([448_250.0, 5_411_950.0, 35.0])  # easting, northing and height
LOGGED = TAKE_OFF + np.arange(0, 61, 3).astype("m8[s]")
FRAMES = TAKE_OFF + np.arange(0, 60_001, 40).astype("m8[ms]")


def seconds(stamps: Array) -> Array:
    return (stamps - TAKE_OFF) / np.timedelta64(1, "s")


def flight(stamps: Array) -> Array:
    """Return the true 3×4 poses: three widening laps, nose first, with some rocking."""
    t = seconds(stamps)
    bearing = 0.31 * t + 0.2 * np.sin(0.15 * t)
    pitch = 0.1 * np.sin(0.3 * t)
    roll = 0.2 * np.cos(0.2 * t)
    turns = Rotation.from_euler("ZYX", np.c_[bearing, pitch, roll]).as_matrix()

    radius = 12 + 0.3 * t
    offsets = np.c_[radius * np.sin(bearing), -radius * np.cos(bearing), 0.5 * t]
    return np.dstack([turns, TOWER + offsets])


def attitudes(poses: Array) -> Rotation:
    return Rotation.from_matrix(poses[..., :3])


def positions(poses: Array) -> Array:
    return poses[..., 3]


def resampled(values: Array, space: str | Space, shape_functions: str) -> Array:
    model = KarcherMean(space, shape_functions=shape_functions)
    return model.fit(LOGGED, values).predict(FRAMES)


def degrees_off(quaternions: Array, truth: Array) -> Array:
    turns = Rotation.from_quat(quaternions).inv() * attitudes(truth)
    return np.degrees(turns.magnitude())


def metres_off(poses: Array, truth: Array) -> Array:
    return np.linalg.norm(positions(poses) - positions(truth), axis=1)


def summarize(title: str, errors: dict[str, Array]) -> dict[str, list[float]]:
    rows = {name: [error.mean(), error.max()] for name, error in errors.items()}
    print_table(title, ["mean error", "largest"], rows)
    return rows


def draw_map(ax: Axes, keys: Array, truth: Array, tracks: dict[str, Array]) -> None:
    def plot(poses: Array, form: str, **style: object) -> None:
        east, north, _ = (positions(poses) - TOWER).T
        ax.plot(east, north, form, **style)

    plot(truth, "-", color="0.85", lw=5, label="flown")
    plot(tracks["split"], "-", color="C3", lw=1, label="split")
    plot(tracks["screw"], "-", color="C0", lw=1, label="screw")
    plot(keys, "k.", label="logged")
    ax.set(aspect="equal", xlabel="metres east of the tower", ylabel="metres north")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 1.12), ncols=4, frameon=False)


def draw_attitude_errors(ax: Axes, degrees: dict[str, Array]) -> None:
    colours = {"entry by entry": "C3", "quaternion": "C0", "quaternion, spline": "C2"}
    for name, colour in colours.items():
        ax.semilogy(seconds(FRAMES), degrees[name], color=colour, lw=1, label=name)
    ax.set(xlabel="seconds", ylabel="attitude error, degrees", ylim=(1e-3, 300))
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 1.12), ncols=3, frameon=False)


def main() -> dict[str, list[float]]:
    keys = flight(LOGGED)
    truth = flight(FRAMES)

    # Attitude alone. The log keeps w positive, so a quaternion flips once in each lap.
    quaternions = attitudes(keys).as_quat(canonical=True)
    slerp = Slerp(seconds(LOGGED), attitudes(keys))
    films = {
        "entry by entry": resampled(quaternions, "euclidean", "linear"),
        "SciPy's Slerp": slerp(seconds(FRAMES)).as_quat(),
        "quaternion": resampled(quaternions, "quaternion", "linear"),
        "quaternion, spline": resampled(quaternions, "quaternion", "spline"),
    }
    degrees = {name: degrees_off(film, truth) for name, film in films.items()}
    attitude_rows = summarize("Attitude, degrees", degrees)

    # Whole poses. A screw motion follows the turn, where a split one cuts the corner.
    tracks = {
        "split": resampled(keys, RigidMotion("split"), "linear"),
        "screw": resampled(keys, "rigid", "linear"),
        "screw, spline": resampled(keys, "rigid", "spline"),
    }
    metres = {name: metres_off(track, truth) for name, track in tracks.items()}
    position_rows = summarize("Position, metres", metres)

    figure, (left, right) = plt.subplots(
        1, 2, figsize=(10, 4.2), width_ratios=[1, 1.4], layout="constrained"
    )
    draw_map(left, keys, truth, tracks)
    draw_attitude_errors(right, degrees)
    save(figure, "trajectories")
    return attitude_rows | position_rows


if __name__ == "__main__":
    main()
