"""A motion-capture track with noise, outliers and a dropout is cleaned, untuned."""

from itertools import product
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from reporting import print_table, rms, save
from sample_data import Array
from scipy.ndimage import median_filter
from scipy.signal import savgol_filter
from scipy.spatial.transform import Rotation

from sksym import KarcherMean
from sksym.shape_functions import Spline

RATE = 100  # frames a second
FRAMES = np.arange(30 * RATE) / RATE
DROPOUT_START = 17  # seconds
DROPOUT_END = 19
SEEN = (FRAMES < DROPOUT_START) | (FRAMES >= DROPOUT_END)
TIMES = FRAMES[SEEN]

# The settings among which the Savitzky-Golay filter is tuned.
WINDOWS = [21, 41, 61, 81, 121, 161, 241, 321]
DEGREES = [2, 3, 4, 5]

COLOURS = {"Savitzky-Golay, tuned": "C3", "smooth, robust": "C0"}


class Track(NamedTuple):
    """Quaternions at `TIMES`, and their derivatives in time."""

    quaternions: Array
    rates: Array


def attitude(t: Array) -> Rotation:
    """Return the true rotations: a body that turns round and round, and rocks."""
    yaw = t + 0.6 * np.sin(0.8 * t)
    pitch = 0.4 * np.sin(1.7 * t)
    roll = 0.3 * np.cos(2.3 * t)
    return Rotation.from_euler("ZYX", np.c_[yaw, pitch, roll])


def true_velocity(step: float = 1e-5) -> Array:
    """Return the angular velocity in degrees a second, by central differences."""
    turn = attitude(TIMES - step).inv() * attitude(TIMES + step)
    return np.degrees(turn.as_rotvec()) / (2 * step)


TRUTH = attitude(TIMES)
TRUE_VELOCITY = true_velocity()


def record() -> tuple[Array, Array]:
    """Return quaternions with 1° of noise, and mark the 2% that are random."""
    rng = np.random.default_rng(3)
    noise = rng.normal(scale=np.radians(1) / np.sqrt(3), size=(len(TIMES), 3))
    quaternions = (TRUTH * Rotation.from_rotvec(noise)).as_quat()

    wild = rng.random(len(TIMES)) < 0.02
    quaternions[wild] = Rotation.from_quat(rng.normal(size=(wild.sum(), 4))).as_quat()
    return quaternions, wild


def fit_spline(recorded: Array, robust: bool, degree: int = 3) -> KarcherMean:
    spline = Spline(degree, smoothing="auto", max_gap=0.5, outside="nan")
    model = KarcherMean("quaternion", shape_functions=spline, robust=robust)
    return model.fit(TIMES, recorded)


def track_of(model: KarcherMean) -> Track:
    return Track(
        quaternions=model.predict(TIMES), rates=model.predict_gradient(TIMES)[:, 0]
    )


def angular_velocity(track: Track) -> Array:
    """Return the vector part of 2 q⁻¹ q', in degrees a second about the body's axes."""
    v, w = np.hsplit(track.quaternions, [3])
    dv, dw = np.hsplit(track.rates, [3])
    vector_part = w * dv - dw * v - np.cross(v, dv)
    squared_norm = w**2 + np.sum(v**2, axis=1, keepdims=True)
    return np.degrees(2 * vector_part / squared_norm)


def degrees_off(quaternions: Array) -> Array:
    return np.degrees((Rotation.from_quat(quaternions).inv() * TRUTH).magnitude())


def errors(track: Track) -> list[float]:
    """Return the root-mean-square errors of attitude and of angular velocity."""
    velocity_errors = np.linalg.norm(angular_velocity(track) - TRUE_VELOCITY, axis=1)
    return [rms(degrees_off(track.quaternions)), rms(velocity_errors)]


def with_true_signs(quaternions: Array) -> Array:
    """Choose between q and -q so as to follow the truth, which has no jumps."""
    exact = TRUTH.as_quat()
    flips = np.sign(np.sum(exact[1:] * exact[:-1], axis=1))
    exact[1:] *= np.cumprod(flips)[:, None]
    return quaternions * np.sign(np.sum(quaternions * exact, axis=1, keepdims=True))


def hampel(entries: Array) -> Array:
    """Put the running median in place of the rows that are far from it."""
    medians = median_filter(entries, (9, 1), mode="nearest")
    misses = np.linalg.norm(entries - medians, axis=1, keepdims=True)
    return np.where(misses > 5 * np.median(misses), medians, entries)


def savitzky_golay(sides: list[Array], window: int, degree: int) -> Track:
    """Filter the quaternions' entries, on each side of the dropout by itself."""
    values = [savgol_filter(side, window, degree, axis=0) for side in sides]
    rates = [
        savgol_filter(side, window, degree, deriv=1, delta=1 / RATE, axis=0)
        for side in sides
    ]
    return Track(quaternions=np.vstack(values), rates=np.vstack(rates))


def tuned_filter(sides: list[Array]) -> Track:
    """Filter with the window and degree that come nearest to the truth."""
    settings = product(WINDOWS, DEGREES)
    tracks = (savitzky_golay(sides, window, degree) for window, degree in settings)
    return min(tracks, key=errors)


def with_dropout(series: Array) -> Array:
    """Put NaN at the frames that were not seen, so that a line breaks there."""
    whole = np.full((len(FRAMES), *series.shape[1:]), np.nan)
    whole[SEEN] = series
    return whole


def draw_attitude(
    ax: Axes, recorded: Array, rejected: Array, tracks: dict[str, Track]
) -> None:
    raw = degrees_off(recorded)
    ax.semilogy(TIMES, raw, ".", color="0.75", ms=2, label="recorded")
    ax.plot(TIMES[rejected], raw[rejected], "kx", ms=4, label="rejected")
    for name, colour in COLOURS.items():
        error = with_dropout(degrees_off(tracks[name].quaternions))
        ax.plot(FRAMES, error, color=colour, lw=1, label=name)

    ax.plot([], color="0.8", lw=5, label="truth")  # The legend serves both panels.
    ax.set(ylabel="attitude error, degrees", ylim=(0.02, 300))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False)


def draw_velocity(ax: Axes, tracks: dict[str, Track]) -> None:
    ax.plot(FRAMES, with_dropout(TRUE_VELOCITY), color="0.8", lw=5)
    for name, colour in COLOURS.items():
        velocity = with_dropout(angular_velocity(tracks[name]))
        ax.plot(FRAMES, velocity, color=colour, lw=1)
    ax.set_xlabel("seconds")
    ax.set_ylabel("angular velocity about\nthree axes, degrees a second")


def main() -> dict[str, list[float]]:
    recorded, wild = record()
    plain = fit_spline(recorded, robust=False)
    robust = fit_spline(recorded, robust=True)
    quintic = fit_spline(recorded, robust=True, degree=5)

    # The filter is given every help: the truth sets its signs and its settings.
    sides = np.split(with_true_signs(recorded), [DROPOUT_START * RATE])
    despiked = [hampel(side) for side in sides]

    tracks = {
        "Savitzky-Golay, tuned": tuned_filter(sides),
        "Hampel, then Savitzky-Golay, tuned": tuned_filter(despiked),
        "smooth": track_of(plain),
        "smooth, robust": track_of(robust),
        "smooth, robust, degree 5": track_of(quintic),
    }
    summary = {name: errors(track) for name, track in tracks.items()}
    print_table("Root-mean-square error", ["degrees", "degrees a second"], summary)

    rejected = robust.outliers_
    counts = [wild.sum(), (rejected & wild).sum(), rejected.sum()]
    print_table("Outliers", ["present", "found", "rejected"], {"frames": counts}, "d")
    print(f"\nThe width chosen is {robust.shape_functions_.smoothing:.2f} s.")

    figure, (above, below) = plt.subplots(
        2, figsize=(10, 6.5), sharex=True, layout="constrained"
    )
    draw_attitude(above, recorded, rejected, tracks)
    draw_velocity(below, tracks)
    save(figure, "measured_track")
    return summary | {"outliers": counts}


if __name__ == "__main__":
    main()
