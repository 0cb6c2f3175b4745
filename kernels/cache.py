"""The on-disk cache of compiled kernels, with one file for each kernel and signature.

Numba's own cache does not suit this package, for four reasons:

- It checks only the source file of the function that it loads, so a kernel would keep the old code
  of a changed kernel that it calls.
- It numbers the files of a function in a shared index. Two processes that compile different
  signatures at once can take the same number, and the index then points to the wrong code for good.
- It writes into the installed package, where pip leaves a folder that shadows the next install.
- It lets a failed write end the call.

Here a file's name follows from what was compiled, and the file appears by an atomic rename.
Processes that write the same name write equivalent code, so they need no lock.

Numba has no public interface for saving compiled code. Its private names are therefore used only
where any exception is caught, and a change in them costs a compilation and nothing else.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import secrets
import sys
import tempfile
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

import numba
import numpy as np

# A folder named "an2cls" could be imported in place of the package.
FOLDER_NAME = "an2cls-kernels"
# Sixteen hexadecimal digits make a collision negligible, and keep paths short enough for Windows.
HASH_DIGITS = 16
CHECKSUM_BYTES = hashlib.sha256().digest_size


def attach(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Give Numba's dispatcher for `function` a cache, if there is a folder for one."""
    with contextlib.suppress(Exception):
        if folder := _cache_folder():
            dispatcher._cache = _KernelCache(function, folder, dispatcher._cache)


def holds(dispatcher: Any, arguments: tuple[Any, ...]) -> bool:
    """Return whether the kernel has a file for arguments of these types."""
    with contextlib.suppress(Exception):
        signature = tuple(map(numba.typeof, arguments))
        return bool(dispatcher._cache.path(signature, dispatcher.targetctx).exists())
    return False


def count_slow_process() -> int:
    """Count this process as one that the cache would have made faster, and return the count."""
    with contextlib.suppress(OSError):
        if folder := _cache_folder():
            with open(folder / "slow-processes", "ab", buffering=0) as tally:
                tally.write(b".")
                return tally.tell()
    return 0


class _KernelCache:
    """The cache of one kernel, with the methods that Numba's dispatcher calls.

    The methods accept any arguments, so that a change in Numba's call fails inside their guard.
    """

    def __init__(self, function: Callable[..., Any], folder: Path, null_cache: Any):
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._folder = folder
        self._null_cache = null_cache

    def __getattr__(self, name: str) -> Any:
        """Leave every other method to the cache that Numba installed, which stores nothing."""
        return getattr(object.__getattribute__(self, "_null_cache"), name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        """Return the compiled kernel, or None if it has to be compiled."""
        with contextlib.suppress(Exception):
            return self._load(*arguments, **keywords)
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        """Save the compiled kernel if that is possible."""
        with contextlib.suppress(Exception):
            self._save(*arguments, **keywords)

    def _load(self, signature: Any, target_context: Any) -> Any:
        from numba.core.compiler import CompileResult

        target_context.refresh()  # This registers the runtime symbols that the code links to.
        contents = self.path(signature, target_context).read_bytes()
        checksum, payload = contents[:CHECKSUM_BYTES], contents[CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:  # Damaged machine code would still run.
            return None
        saved_signature, parts = pickle.loads(payload)
        if saved_signature != signature:  # Two different types may print alike.
            return None
        return CompileResult._rebuild(target_context, *parts)

    def _save(self, signature: Any, compiled: Any) -> None:
        from numba.core.serialize import dumps

        if compiled.library.has_dynamic_globals:  # The code holds addresses of this process.
            return
        payload = dumps((signature, compiled._reduce()))
        path = self.path(signature, compiled.target_context)
        _write_atomically(path, hashlib.sha256(payload).digest() + payload)

    def path(self, signature: Any, target_context: Any) -> Path:
        """Name the file by the argument types, the processor, and the Python and NumPy in use."""
        processor = target_context.codegen().magic_tuple()
        python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
        key = repr((signature, processor, python, np.__version__))
        return self._folder / f"{self._name}-{_short_hash(key.encode())}.nbc"


def _write_atomically(path: Path, contents: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)  # The user may delete the cache at any time.
    temporary = path.with_suffix(f".{secrets.token_hex(8)}.tmp")
    try:
        temporary.write_bytes(contents)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@functools.cache
def _cache_folder() -> Path | None:
    """Return the first folder that can be written to, or else one that already exists."""
    source_hash = _source_hash()
    folders = [root / source_hash for root in _candidate_roots()]
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return next((folder for folder in folders if os.path.isdir(folder)), None)


def _candidate_roots() -> list[Path]:
    """List the places for the cache in order of preference."""
    roots = []
    configured = getattr(getattr(numba, "config", None), "CACHE_DIR", "")
    if requested := configured or os.environ.get("NUMBA_CACHE_DIR"):
        roots.append(Path(requested, FOLDER_NAME).absolute())
    if user_folder := _user_cache_folder():
        roots.append(Path(user_folder, FOLDER_NAME))
    return [*roots, Path(__file__).with_name("__pycache__")]


def _user_cache_folder() -> str | None:
    """Return the platform's folder for a user's caches, or None if the user has no home."""
    if sys.platform == "win32":
        choices = [os.environ.get("LOCALAPPDATA", ""), os.path.expanduser("~/AppData/Local")]
    elif sys.platform == "darwin":
        choices = [os.path.expanduser("~/Library/Caches")]
    else:
        choices = [os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser("~/.cache")]
    # An empty or relative path counts as unset, since it would lead into the working directory.
    return next(filter(os.path.isabs, choices), None)


def _source_hash() -> str:
    """Identify the version of Numba and the source of every kernel."""
    sources = [item for item in resources.files(__package__).iterdir() if item.name.endswith(".py")]
    if not sources:
        raise OSError("the kernels were installed without their source")
    sources.sort(key=lambda item: item.name)
    text = b"".join(source.name.encode() + source.read_bytes() for source in sources)
    return _short_hash(numba.__version__.encode() + text)


def _short_hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:HASH_DIGITS]
