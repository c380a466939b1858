"""Filling the gaps of a skeleton, in which each joint is hidden at its own times."""

import numpy as np
from scipy.spatial.transform import Rotation, Slerp
from workloads import Array, Workload, scaled

from sksym import KarcherMean, fill_missing

JOINTS = 50
FRAMES_PER_SECOND = 100
FRAMES_PER_GAP = 10
HIDDEN_SHARE = 0.1


def joints_with_gaps(size: float) -> Workload:
    rng = np.random.default_rng(0)
    frames = scaled(10**4, size, 100)
    times = np.arange(frames) / FRAMES_PER_SECOND

    rates = rng.uniform(0.5, 3, (JOINTS, 3))
    swings = np.sin(times[:, None, None] * rates)
    skeleton = Rotation.from_rotvec(swings.reshape(-1, 3)).as_quat()
    skeleton = skeleton.reshape(frames, JOINTS, 4)

    # The ends stay visible, since Slerp does not go beyond its keys.
    gap_count = int(HIDDEN_SHARE * frames / FRAMES_PER_GAP)
    for joint in range(JOINTS):
        for start in rng.integers(1, frames - FRAMES_PER_GAP, gap_count):
            skeleton[start : start + FRAMES_PER_GAP, joint] = np.nan

    def by_joint() -> Array:
        filled = skeleton.copy()
        for track in filled.swapaxes(0, 1):
            hidden = np.isnan(track).any(axis=1)
            slerp = Slerp(times[~hidden], Rotation.from_quat(track[~hidden]))
            track[hidden] = slerp(times[hidden]).as_quat()
        return filled

    return Workload(
        title="fill_missing of 50 joints at 10,000 frames, each with its own gaps",
        peer_name="A loop of Slerp",
        ours=lambda: fill_missing(times, skeleton, KarcherMean("quaternion")),
        peer=by_joint,
        tolerance=1e-10,
    )
