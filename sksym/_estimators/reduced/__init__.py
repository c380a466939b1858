"""Reduced-order models: from snapshots and local bases to common ones."""
