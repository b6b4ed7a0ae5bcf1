"""Compiled JAX programs, kept in memory and on disk, that leave the user's own JAX settings as they were."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental.compilation_cache import compilation_cache
from platformdirs import user_cache_path

from spatialev.errors import InputError

_IS_CACHING = "jax_enable_compilation_cache"
_FOLDER = "jax_compilation_cache_dir"
_LEAST_SECONDS = "jax_persistent_cache_min_compile_time_secs"
# JAX's default. It would keep none of the kernels, which compile more quickly.
_DEFAULT_LEAST_SECONDS = 1.0
# Callers have a thread on each core, and XLA's splitting of every small loop among its own only gets in their way.
_COMPILER_OPTIONS: dict[str, str | bool] = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
_FORKED = (
    "spatialev cannot compute in a process that was forked after a fit, because JAX's threads do not survive a fork. "
    "Use multiprocessing.get_context('spawn').Pool(), under if __name__ == '__main__':. Or use threads, or "
    "spatialev.fit_network, which takes all cores by itself"
)

# The cache's settings are the whole process's, so one thread compiles at a time.
_compiling = threading.Lock()
# The process in which JAX was started from here. A forked one inherits the number.
_started_in: int | None = None


@contextmanager
def own_settings() -> Iterator[None]:
    """JAX as our programs need it, in this thread alone.

    Likelihoods of ten thousand terms are compared to 1e-9, which 32-bit floats cannot do. Infinities and NaN are how
    an impossible point shows.
    """
    global _started_in
    if _started_in not in (None, os.getpid()):
        raise InputError(_FORKED)
    _started_in = os.getpid()
    with (
        jax.enable_x64(True),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


class Programs:
    """The compiled forms of one function: one for each structure and shape of its arguments."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._by_shape: dict[object, Callable[..., Any]] = {}

    def like(self, *arguments: Any) -> Callable[..., Any]:
        """The program for arguments like these. Ask for it, and call it, within :func:`own_settings`."""
        leaves, structure = jax.tree.flatten(arguments)
        key = structure, *((np.shape(leaf), np.result_type(leaf)) for leaf in leaves)
        if key not in self._by_shape:
            with _compiling:
                # Another thread may have compiled it meanwhile.
                if key not in self._by_shape:
                    self._by_shape[key] = _compile(self._function, arguments)
        return self._by_shape[key]


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """As ``jax.jit``, but with our settings and the cache on disk, and with NumPy arrays as results."""
    programs = Programs(function)

    def run(*arguments: Any) -> Any:
        with own_settings():
            result = programs.like(*arguments)(*arguments)
            return jax.tree.map(np.asarray, result)

    return run


def _compile(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Callable[..., Any]:
    lowered = jax.jit(function).lower(*arguments)
    with _cache_on_disk():
        return lowered.compile(_COMPILER_OPTIONS)


@contextmanager
def _cache_on_disk() -> Iterator[None]:
    """JAX's cache, with our values for those of its settings that the user has left alone."""
    ours: dict[str, object] = {}
    folder = None if getattr(jax.config, _FOLDER) else _cache_folder()
    if folder is not None:
        ours[_FOLDER] = str(folder)
    is_default = getattr(jax.config, _LEAST_SECONDS) == _DEFAULT_LEAST_SECONDS
    if is_default and _LEAST_SECONDS.upper() not in os.environ:
        ours[_LEAST_SECONDS] = 0.0
    before = {name: getattr(jax.config, name) for name in ours}
    _configure(ours)
    try:
        yield
    finally:
        _configure(before)


def _configure(settings: dict[str, object]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    if _FOLDER in settings:
        # JAX reads the folder's name only once, unless it is told to forget.
        compilation_cache.reset_cache()


def _cache_folder() -> Path | None:
    """Ours in the user's cache; None if the user has turned caching off, or it cannot be written."""
    if not getattr(jax.config, _IS_CACHING):
        return None
    folder = user_cache_path("spatialev") / "jax"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None
