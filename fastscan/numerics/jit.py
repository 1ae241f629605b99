"""The one way in which fastscan compiles a function."""

import contextlib
import fcntl
import functools
import hashlib
import os
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
_settings: Any = numba.config
_compiling = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL, and cache it where that is possible.

    Kernels cannot allocate: callers pass the workspace. That removes Numba's reference counting,
    whose atomic operations would otherwise run for every array of a named tuple in every call.
    """
    compiled = _compiled(function, no_cfunc_wrapper=True)
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    if folder is not None and not _settings.DISABLE_JIT:
        usual, _settings.CACHE_DIR = _settings.CACHE_DIR, str(folder)
        try:
            compiled.enable_caching()
        except RuntimeError:
            pass  # no source file to key the cache on, as in a notebook
        finally:
            _settings.CACHE_DIR = usual
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a helper that only kernels call, into its callers."""
    return cast(Function, _compiled(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True))


def _compiled(function: Callable[..., Any], **options: bool) -> Any:
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, **options}
    compiled: Any = numba.njit(**settings)(function)
    if not _settings.DISABLE_JIT:
        # Numba would compile a callee anew for each constant that it is called with. LLVM folds those anyway.
        resolve = compiled.get_call_template
        compiled.get_call_template = lambda given, named: resolve(tuple(map(numba.types.unliteral, given)), named)
    return compiled


@contextlib.contextmanager
def compile_lock() -> Iterator[None]:
    """Let one thread of one process at a time fill the cache."""
    with _compiling, contextlib.ExitStack() as held:
        if (root := _cache_root()) is not None:
            with contextlib.suppress(OSError):  # some network file systems have no locks
                fcntl.flock(held.enter_context(open(root / "lock", "a")), fcntl.LOCK_EX)
        yield


@functools.cache
def _cache_root() -> Path | None:
    if os.environ.get("FASTSCAN_CACHE") == "off":
        return None
    usual = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or usual) / "fastscan"
    with contextlib.suppress(OSError):
        root.mkdir(parents=True, exist_ok=True)
    return root if os.access(root, os.W_OK) else None


@functools.cache
def _cache_folder(package: Path) -> Path | None:
    """A folder named after every source that a kernel of `package` can call.

    Numba itself notices changes only in the file of the outermost function.
    """
    if (root := _cache_root()) is None:
        return None
    digest = hashlib.sha256()
    for folder in (Path(__file__).parent, package):
        for source in sorted(folder.glob("*.py")):
            if b"numba" in (text := source.read_bytes()) or b"numerics.jit" in text:
                digest.update(text)
    return root / digest.hexdigest()[:16]
