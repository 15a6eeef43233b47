"""How the detector's kernels are compiled."""

from numba import njit

# NaN marks a missing value, so of the fast-math flags only those that keep NaN are on. Kernels
# allocate nothing, which lets them drop reference counts (_nrt): those are atomic, cost more than
# a short loop, and make threads that slice the same array wait for each other.
_OPTIONS = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}

kernel = njit(cache=True, **_OPTIONS)
# A part is only called from a kernel in the same file, whose cache holds its code too.
part = njit(no_cpython_wrapper=True, **_OPTIONS)
