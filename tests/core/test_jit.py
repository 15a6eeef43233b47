"""The cache of compiled code saves time, and can never give a wrong result or an error."""

import importlib
import sys
import threading

import numba
import pytest

KERNEL = """
from mvlsw._jit import jit
from parts import GAIN, offset

@jit()
def scale(x):
    return GAIN * x + offset()
"""
PARTS = """
from numba import njit

GAIN = {gain}

@njit
def offset():
    return {offset}
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import a kernel anew, as another process would, with its cache in ``tmp_path``."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def load(gain=2, offset=1):
        (tmp_path / "cached.py").write_text(KERNEL)
        (tmp_path / "parts.py").write_text(PARTS.format(gain=gain, offset=offset))
        importlib.invalidate_caches()
        forget()
        return importlib.import_module("cached").scale

    def forget():
        for name in ("cached", "parts"):
            sys.modules.pop(name, None)

    yield load
    forget()


def run(kernel):
    """Its result for 10, and whether it came from the cache."""
    return kernel(10), bool(sum(kernel.stats.cache_hits.values()))


def test_code_is_cached_until_an_imported_constant_or_function_changes(load):
    assert [run(load()), run(load())] == [(21, False), (21, True)]
    assert run(load(gain=3)) == (31, False)
    assert run(load(offset=5)) == (25, False)


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda data: b""),
        ("nbi", lambda data: data[:-5]),
        ("nbc", lambda data: b""),
        ("nbc", lambda data: data[:500] + bytes(500) + data[1000:]),
    ],
)
def test_a_damaged_cache_heals(load, tmp_path, suffix, damage):
    run(load())
    [path] = (tmp_path / "cache").rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [run(load()), run(load())] == [(21, False), (21, True)]


def test_with_no_folder_to_write_to_code_is_compiled_in_memory(load, tmp_path):
    (tmp_path / "cache").write_text("a file is in the way")
    assert [run(load()), run(load())] == [(21, False), (21, False)]


def test_only_one_process_at_a_time_compiles_a_function(load):
    first, second, order = load(), load(), []

    def take_turn():
        with second._cache.turn():
            order.append("second")

    with first._cache.turn():
        (other := threading.Thread(target=take_turn)).start()
        other.join(0.2)
        order.append("first")
    other.join()
    assert order == ["first", "second"]
