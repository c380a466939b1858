"""Distances and kernels between all pairs of points."""


def pairwise_distances() -> None:
    raise NotImplementedError


def projection_kernel() -> None:
    raise NotImplementedError
