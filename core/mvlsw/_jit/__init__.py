"""Compile functions with Numba, once for each machine."""

from mvlsw._jit.cache import cache_folders, writable_cache_folder
from mvlsw._jit.dispatch import jit

__all__ = ["cache_folders", "jit", "writable_cache_folder"]
