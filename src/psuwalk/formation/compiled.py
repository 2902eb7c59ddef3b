"""How this package's loops are compiled. A user's first run pays for it, so nothing needless is built.

A kernel is called from Python, and a subroutine only from the kernels of its own module. Neither may
allocate: without reference counts, passing tuples of arrays costs nothing, to run or to compile.
"""

from numba import njit

kernel = njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
subroutine = njit(error_model="numpy", no_cfunc_wrapper=True, no_cpython_wrapper=True, _nrt=False)
