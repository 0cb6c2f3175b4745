"""Where compiled kernels are kept between processes.

Numba's own cache does not suit a package of kernels that call each other. It looks only at the
file of the function that it loads, so a caller would keep the old code of a changed callee. It
writes into the installed package, where pip leaves a folder that shadows the next install. And it
lets a failed write end the call.
"""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.misc.appdirs import user_cache_dir

NAME = "an2cls-kernels"  # of the folder; as "an2cls" it could be imported in place of the package


@cache
def _digest() -> str:
    """Identify the compiler and the source of every kernel."""
    digest = hashlib.sha256(numba.__version__.encode())
    sources = [item for item in resources.files(__package__).iterdir() if item.name.endswith(".py")]
    if not sources:
        raise OSError("the kernels were installed without their source")
    for source in sorted(sources, key=lambda item: item.name):
        digest.update(source.name.encode() + source.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _folder() -> str | None:
    """Return the first place that can be written to, or else one that is already filled."""
    asked = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    roots = [Path(asked, NAME)] if asked else []
    roots += [Path(user_cache_dir(NAME, False)), Path(__file__).with_name("__pycache__")]
    folders = [root / _digest() for root in roots]
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return str(folder)
    return next((str(folder) for folder in folders if os.path.isdir(folder)), None)


class _Locator:
    """Numba's protocol for the place of a cache."""

    @classmethod
    def from_function(cls, function: Any, source: str) -> "_Locator | None":
        return cls() if _folder() else None

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_cache_path(self) -> str:
        return _folder() or ""

    def get_source_stamp(self) -> str:
        return _digest()

    def get_disambiguator(self) -> str:
        return "kernel"


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # type: ignore[list-item]  # noqa: RUF012
    locator = _Locator()  # whatever NUMBA_CACHE_LOCATOR_CLASSES says


class _Cache(caching.FunctionCache):
    """A file that cannot be read or written costs a compilation, and nothing else."""

    _impl_class = _Storage

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # saving reads the index too
            super().save_overload(sig, data)


def attach(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Give a compiled function its cache, if there is a place for one."""
    with contextlib.suppress(OSError, RuntimeError):
        dispatcher._cache = _Cache(function)
