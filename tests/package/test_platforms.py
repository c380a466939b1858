"""What differs on other systems: integers, object files, permissions and code pages."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksym import ManifoldInterpolator
from sksym._kernels.loading import builder, cache, native
from sksym._kernels.loading.symbols import imported_symbols
from tests.process import EXAMPLES, python

NAME = "logarithm.inverse"
CLEARING = """
@variable = common global i64 0
declare void @absent_from_every_library()
declare void @llvm.memset.p0.i64(i8*, i8, i64, i1)
define void @sksym_kernel(i8* %memory, i64 %size) {
  call void @absent_from_every_library()
  call void @llvm.memset.p0.i64(i8* %memory, i8 1, i64 %size, i1 false)
  ret void
}
"""


@pytest.fixture
def llvm():
    binding = pytest.importorskip("llvmlite.binding")
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    return binding


@pytest.mark.parametrize("shape_functions", ["spline", "linear"])
@pytest.mark.parametrize("axes", [1, 2])
def test_a_default_integer_of_32_bits(shape_functions, axes, compiled, monkeypatch):
    """As on Windows with NumPy 1.26."""
    sites = np.indices((6,) * axes, float).reshape(axes, -1).T
    queries, arange = 5 * np.random.default_rng(0).random((40, axes)), np.arange

    def narrow(*arguments, **options):
        found = arange(*arguments, **options)
        return found.astype(np.int32) if found.dtype == int and not options else found

    monkeypatch.setattr(np, "arange", narrow)
    model = ManifoldInterpolator(shape_functions=shape_functions)
    model.fit(sites, sites.sum(axis=1) - 3)
    assert_allclose(model.predict(queries), queries.sum(axis=1) - 3, atol=1e-12)


@pytest.mark.parametrize("system", ["unknown-linux-gnu", "apple-darwin", "windows-elf"])
def test_imports_are_read_from_the_object(system, llvm):
    triple = f"{llvm.get_process_triple().split('-')[0]}-{system}"
    machine = llvm.Target.from_triple(triple).create_target_machine()
    binary = machine.emit_object(llvm.parse_assembly(CLEARING))
    assert imported_symbols(binary) == {"absent_from_every_library", "memset"}


def test_an_import_that_is_missing_is_an_error_and_no_crash(llvm):
    binary = native.target_machine().emit_object(llvm.parse_assembly(CLEARING))
    with pytest.raises(OSError, match="no function absent_from_every_library"):
        native.Kernel(b"\n" + binary)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="calls prctl")
@pytest.mark.parametrize("warm", [True, False])
def test_a_ban_on_executable_memory_gives_numpy_and_one_warning(
    warm, monkeypatch, tmp_path
):
    pytest.importorskip("numba")
    code = cache.read(NAME) or builder.build(NAME)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    if warm:
        cache.write(NAME, code)
    printed = python(
        """
import ctypes, warnings
import numpy as np
from sksym._linalg.basic import inverse

if ctypes.CDLL(None).prctl(65, *map(ctypes.c_ulong, (1, 0, 0, 0))):  # PR_SET_MDWE
    raise SystemExit(print("unsupported"))
with warnings.catch_warnings(record=True, action="always") as caught:
    print([float(inverse(2 * np.eye(2))[0, 0]) for _ in range(2)])
print(["executable memory" in str(warning.message) for warning in caught])
""",
        SKSYM_KERNELS="always",
    )
    if "unsupported" in printed:
        pytest.skip("Linux has the ban from 6.3 on")
    assert printed.splitlines() == ["[0.5, 0.5]", "[True]"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "module"),
    [(EXAMPLES, "reporting"), (EXAMPLES / "benchmarks", "measure")],
)
def test_scripts_print_through_a_windows_pipe(folder, module):
    pytest.importorskip("matplotlib")
    program = f"import {module}; print('\\u03ba of 10\\u2074')"
    printed = python(program, cwd=folder, PYTHONIOENCODING="cp1252")
    assert printed.strip() == r"\u03ba of 10\u2074"
    for file in folder.glob("*.py"):
        text = file.read_text(encoding="utf-8")
        assert "__main__" not in text or f"from {module} import" in text, file.name
