"""Where smoothing is hard: a real step, and noise that neighbouring samples share."""

from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from reporting import print_table, rms, save
from sample_data import Array
from scipy.signal import fftconvolve

from sksym import ManifoldInterpolator
from sksym.shape_functions import Spline
from sksym.spaces import SPD

Table = dict[str, list[float]]

HOP = 20  # samples from the start of one window to the start of the next
WIDTHS = np.geomspace(0.02, 0.3, 9)  # among which the truth picks the best


class Series(NamedTuple):
    times: Array
    covariances: Array
    truth: Array


def fit_step(
    rng: np.random.Generator, name: str, sites: Array, ax: Axes | None = None
) -> Table:
    """Smooth a step of 20 times the noise, without and with rejecting outliers."""
    x = sites[:, 0]
    truth = np.sin(3 * x) + np.where(x > 0.5, 1, 0)
    values = truth + 0.05 * rng.normal(size=len(x))
    near = np.abs(x - 0.5) < 0.05

    def scores(smoothed: Array, rejected: Array) -> list[float]:
        errors = smoothed - truth
        return [
            rms(errors[near]),
            rms(errors[~near]),
            rejected[near].sum(),
            rejected[~near].sum(),
        ]

    plain_model = ManifoldInterpolator(shape_functions="smooth")
    plain = plain_model.fit(sites, values).predict(sites)
    robust_model = ManifoldInterpolator(shape_functions="smooth", robust=True)
    robust = robust_model.fit(sites, values).predict(sites)
    outliers = robust_model.outliers_

    if ax is not None:
        ax.plot(x, plain, lw=1.2, label="robust=False")
        ax.plot(x, robust, lw=1.2, label="robust=True")
        ax.plot(x, values, ".", color="0.7", ms=3, zorder=0)
        ax.plot(x[outliers], values[outliers], "kx", ms=4, label="rejected")
        ax.set(xlim=(0.3, 0.7), ylim=(0.6, 2.3), title="A real step", xlabel="site")
    return {
        name: scores(plain, rejected=np.zeros_like(outliers)),
        f"{name}, robust": scores(robust, rejected=outliers),
    }


def steps(rng: np.random.Generator, ax: Axes) -> Table:
    """Fit the step on a line, and among scattered sites."""
    line = np.linspace(0, 1, 400)[:, None]
    plane = rng.random((400, 2))
    return fit_step(rng, "line", line, ax) | fit_step(rng, "plane", plane)


def sliding_covariances(rng: np.random.Generator, count: int, window: Array) -> Series:
    """Record two channels whose variances drift, and estimate them in each window."""
    t = np.arange(count * HOP + len(window) - 1) / (count * HOP)
    deviations = np.exp(np.c_[np.sin(15 * t), np.cos(22 * t)] / 2)
    signals = deviations * rng.normal(size=deviations.shape)

    products = signals[:, :, None] * signals[:, None]
    kernel = window[:, None, None] / window.sum()
    middles = len(window) // 2 + HOP * np.arange(count)
    return Series(
        times=t[middles],
        covariances=fftconvolve(products, kernel, "valid", axes=0)[::HOP],
        truth=deviations[middles, None] ** 2 * np.eye(2),
    )


def fitted(series: Series, shape_functions: str | Spline) -> Array:
    model = ManifoldInterpolator(shape_functions=shape_functions)
    return model.fit(series.times, series.covariances).predict(series.times)


def error(series: Series, covariances: Array) -> float:
    return rms(SPD().distance(covariances, series.truth))


def draw_windows(ax: Axes, series: Series, smoothed: Array) -> None:
    times, covariances, truth = series
    ax.semilogy(times, covariances[:, 0, 0], color="0.7", lw=0.7, label="windows")
    ax.plot(times, truth[:, 0, 0], "k--", lw=1, label="truth")
    ax.plot(times, smoothed[:, 0, 0], label="smooth")
    ax.set(title="Overlapping windows", xlabel="time", ylabel="variance")


def windows(rng: np.random.Generator, ax: Axes) -> Table:
    """Smooth the covariances of sliding windows, which start one hop apart."""
    cases = {}
    for hops in (1, 2, 5, 10, 30):
        cases[f"{hops} hops long"] = (2000, np.ones(hops * HOP))
    cases["10 hops long, tapered"] = (2000, np.hanning(10 * HOP))
    for count, hops in [(200, 4), (200, 6.4), (60, 4)]:
        cases[f"only {count}, {hops} hops long"] = (count, np.ones(round(hops * HOP)))

    rows = {}
    for name, (count, window) in cases.items():
        series = sliding_covariances(rng, count, window)
        raw = fitted(series, "linear")
        smoothed = fitted(series, "smooth")
        by_width = [fitted(series, Spline(smoothing=width)) for width in WIDTHS]

        best = min(error(series, covariances) for covariances in by_width)
        rows[name] = [error(series, raw), error(series, smoothed), best]
        if name == "5 hops long":
            draw_windows(ax, series, smoothed)
    return rows


def main() -> Table:
    rng = np.random.default_rng(0)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")

    step_rows = steps(rng, left)
    columns = ["error near", "error away", "rejected near", "rejected away"]
    print_table("A step", columns, step_rows)

    window_rows = windows(rng, right)
    print_table("Overlapping windows", ["raw", "smooth", "best width"], window_rows)

    left.legend(frameon=False)
    right.legend(frameon=False)
    save(figure, "smoothing_limits")
    return step_rows | window_rows


if __name__ == "__main__":
    main()
