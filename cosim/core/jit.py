"""The one place where Numba is configured."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on first use and keep the machine code on disk.

    Division by zero gives inf, as in NumPy: Python's check would stop loops from vectorising.
    Numba's cache watches only the function's own file, so after editing a kernel that another
    file calls, run `make clean`.
    """
    options = {"error_model": "numpy", "nogil": True}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        compiled = numba.njit(**options)(function)
    return cast(Function, compiled)
