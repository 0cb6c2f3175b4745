"""A NumPy .npz archive that is written whole or not at all, and is read only if it is whole."""

import contextlib
import io
import math
import os
import secrets
import stat
import struct
import zipfile
from functools import partial
from os import fsync
from pathlib import Path
from typing import Any

import numpy as np

from ..kernels.jit import Array
from .migrations import MARK

# The last record of a zip file. Its fifth field counts the members.
_END = struct.Struct("<4s4H2LH")


def write(path: Path, entries: dict[str, Any]) -> None:
    """Replace the file atomically. On POSIX, an existing file keeps its permissions."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    previous = path.stat() if os.name == "posix" and path.exists() else None
    # Nobody else may open the draft before it has the permissions of the file that it replaces.
    mode = 0o600 if previous else 0o666
    try:
        with open(draft, "xb", opener=partial(os.open, mode=mode)) as file:
            if previous:
                _copy_permissions(previous, file.fileno())
            np.savez(file, **entries)
            file.flush()
            fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _copy_permissions(previous: os.stat_result, descriptor: int) -> None:
    mode = stat.S_IMODE(previous.st_mode)
    with contextlib.suppress(OSError):  # Only a member of a group may give a file to it.
        os.fchown(descriptor, -1, previous.st_gid)
    if os.fstat(descriptor).st_gid != previous.st_gid:
        mode &= ~stat.S_IRWXG  # These rights were meant for another group.
    with contextlib.suppress(OSError):  # Some file systems have no permissions.
        os.fchmod(descriptor, mode)


def read(path: Path) -> dict[str, Any]:
    """Return the entries, with numbers and strings as such. Damage gives a ValueError."""
    with open(path, "rb") as file:
        try:
            arrays = _members(file)
        except MemoryError:  # no damage asks for more than the file holds
            raise
        except Exception as error:  # the parsers of zip files and of headers raise many kinds
            reason = "is truncated, damaged or not an an2cls state"
            raise ValueError(f"{path} {reason} ({error})") from error
    return {key: array if array.ndim else array.item() for key, array in arrays.items()}


def _members(file: io.BufferedReader) -> dict[str, Array]:
    """Checksums cover the members, but not the directory that lists them."""
    length = file.seek(-_END.size, io.SEEK_END)
    count = _END.unpack(file.read())[4]
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        if len({member.filename for member in members}) != count:
            raise ValueError("its directory has lost entries")
        if any(member.compress_type != zipfile.ZIP_STORED for member in members):
            raise ValueError("it is compressed")
        if sum(max(member.file_size, member.compress_size) for member in members) > length:
            raise ValueError("its directory lists more than it holds")
        if f"{MARK}.npy" not in archive.namelist():  # Other archives may be too large to read.
            raise ValueError(f"it has no entry {MARK}")
        return {m.filename.removesuffix(".npy"): _array(archive.read(m)) for m in members}


def _array(data: bytes) -> Array:
    stream, npy = io.BytesIO(data), np.lib.format
    if npy.read_magic(stream) != (1, 0):
        raise ValueError("an array has an unknown header")
    shape, _, dtype = npy.read_array_header_1_0(stream)
    if dtype.hasobject:
        raise ValueError("an array needs pickle")
    if math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise ValueError("an array is not as long as its header says")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)
