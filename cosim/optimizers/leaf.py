"""Kernels for the innermost loops."""

import numpy as np

from cosim.core.jit import Function, kernel


def leaf_kernel(function: Function) -> Function:
    """A `kernel` that neither allocates nor returns an array, and is inlined into its callers.

    Numba counts references to every array argument with atomic instructions, and often cannot prove
    them needless. In the storage recursion they would cost several times as much as the arithmetic.
    """
    compiled = kernel(function)
    if hasattr(compiled, "targetoptions"):  # Absent under NUMBA_DISABLE_JIT.
        compiled.targetoptions.update(_nrt=False, forceinline=True)
    return compiled


@leaf_kernel
def at(index: int) -> np.uint64:
    """An index known not to be negative, which spares Numba the test for counting from the end."""
    return np.uint64(index)
