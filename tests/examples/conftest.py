"""Every example runs, saves its figure, and finds what it says that it finds."""

import importlib

import pytest

from tests.process import EXAMPLES


@pytest.fixture
def example(monkeypatch, tmp_path):
    matplotlib = pytest.importorskip("matplotlib")
    matplotlib.use("Agg")
    monkeypatch.setenv("SKSYM_KERNELS", "auto")
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.chdir(tmp_path)

    def results(name, *needs):
        for package in needs:
            pytest.importorskip(package)
        found = importlib.import_module(name).main()
        matplotlib.pyplot.close("all")
        assert (tmp_path / "figures" / f"{name}.png").stat().st_size > 5000
        return found

    return results
