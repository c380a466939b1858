"""Running code in a new Python process."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"


def run(*command, cwd=ROOT, timeout=600, **variables):
    """Return what a command prints, with sksym free to choose its kernels."""
    env = {k: v for k, v in os.environ.items() if k != "SKSYM_KERNELS"}
    env |= {"MPLBACKEND": "Agg", **{k: str(v) for k, v in variables.items()}}
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=env,
        timeout=timeout,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    return done.stdout


def python(code, **options):
    return run(sys.executable, "-c", code, **options)
