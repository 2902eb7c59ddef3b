"""How this package's loops are compiled. A user's first run pays for it, so nothing needless is built.

A kernel is called from Python, and a subroutine only from the kernels of its own module. Neither may
allocate: without reference counts, passing tuples of arrays costs nothing, to run or to compile.
"""

from typing import Any

import numpy as np
from numba import njit

from psuwalk.compiling import cached_kernel

# A constant is passed as np.int64, since numba would compile the subroutine once more for the literal.
Whole = int | np.int64

_LEAN: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_INNER: dict[str, Any] = _LEAN | {"no_cpython_wrapper": True}

kernel = cached_kernel(**_LEAN)
subroutine = njit(**_INNER)
