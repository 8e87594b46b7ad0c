"""How every loop is compiled.

Numba's cache watches only a loop's own file. After a change here, delete the ``.nbi`` files.
"""

from numba import njit

# Without forceinline, a caller holds its own copy of each callee, optimised a second time and so
# summed in another order. The run that compiles uses the original and later runs use the copy.
compiled = njit(cache=True, fastmath=True, forceinline=True, nogil=True, error_model="numpy")
