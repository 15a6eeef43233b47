"""Compiling ahead of time, and on a first run."""

import importlib
import os
import pkgutil
import shutil
import subprocess
import sys

import numpy as np
import pytest
from numba.extending import is_jitted

import mvlsw
from mvlsw._jit import writable_cache_folder
from mvlsw._jit.cache import Cache

NOTE = "compiling for this processor"


def daswatch(*arguments, **variables):
    command = [sys.executable, "-m", "daswatch", *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def loaded():
    """What `daswatch compile` says, with Numba's list of the files that it reads or writes."""
    return daswatch("compile", NUMBA_DEBUG_CACHE="1", PYTHONUNBUFFERED="1").stdout


def test_compile_reaches_every_kernel(loaded):
    names = [module.name for module in pkgutil.walk_packages(mvlsw.__path__, "mvlsw.")]
    values = [value for name in names for value in vars(importlib.import_module(name)).values()]
    kernels = {v.py_func for v in values if is_jitted(v) and isinstance(v._cache, Cache)}
    functions = [v.py_func for v in values if is_jitted(v)]
    used = [f.__globals__.get(name) for f in functions for name in f.__code__.co_names]
    called = {v.py_func for v in used if is_jitted(v)}
    entries = {f"{k.__module__}.{k.__name__}" for k in kernels - called}
    assert len(entries) > 20
    assert {name for name in entries if f"{name}-" not in loaded} == set()


def test_a_scan_says_when_it_compiles_and_only_then(loaded, tmp_path):
    np.save(file := tmp_path / "x.npy", np.random.default_rng(0).standard_normal((2000, 16)))
    assert NOTE not in daswatch("scan", file, "--rate", 100).stderr

    skipped = shutil.ignore_patterns("*._hash_rows-*", "*.pyc", "*.tmp*")
    for flags, said in (((), True), (("--quiet",), False)):
        cache = tmp_path / str(said)
        shutil.copytree(writable_cache_folder(), cache / "mvlsw", ignore=skipped)
        done = daswatch("scan", file, "--rate", 100, *flags, NUMBA_CACHE_DIR=str(cache))
        assert (NOTE in done.stderr) == said
        assert list(cache.glob("mvlsw/*._hash_rows-*.nbc"))
