"""Common coordinates for local models."""


def align_bases() -> None:
    raise NotImplementedError
