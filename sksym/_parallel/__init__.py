"""Running work in chunks, through joblib."""

from sksym._parallel.workers import Workers

__all__ = ["Workers"]
