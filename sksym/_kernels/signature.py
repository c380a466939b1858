"""The annotations of a kernel's parameters, which give the types it is compiled for.

`sksym._kernels.loading.native` explains the letters.
"""

from collections.abc import Callable
from typing import Annotated, TypeAlias

from sksym._typing import Array

Vector: TypeAlias = Annotated[Array, "d1"]
Rows: TypeAlias = Annotated[Array, "d2"]
Indices: TypeAlias = Annotated[Array, "q1"]
IndexRows: TypeAlias = Annotated[Array, "q2"]
# The same, for arrays that the kernel writes to.
OutRows: TypeAlias = Annotated[Array, "d2!"]
OutIndices: TypeAlias = Annotated[Array, "q1!"]
OutIndexRows: TypeAlias = Annotated[Array, "q2!"]

_SCALAR_KINDS = {int: "q", bool: "q", float: "d"}


def parameter_kinds(function: Callable[..., None]) -> list[str]:
    """Return the letters of each of a kernel's parameters."""
    hints = [hint for key, hint in function.__annotations__.items() if key != "return"]
    return [_SCALAR_KINDS.get(hint) or hint.__metadata__[0] for hint in hints]
