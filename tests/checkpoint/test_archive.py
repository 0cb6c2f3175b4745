"""The file that holds a state: who may read it, and what is read of other archives."""

import os
import stat
import tracemalloc
import zipfile

import numpy as np
import pytest

from an2cls import State
from an2cls._checkpoint import archive
from an2cls._checkpoint.migrations import MARK, VERSION

ENTRIES = {MARK: VERSION, "point.f": 2.5}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def refuse(*arguments):
    raise PermissionError("not permitted")


@pytest.fixture
def path(tmp_path):
    """A file saved under the usual umask, which stays in force during the test."""
    umask = os.umask(0o022)
    archive.write(tmp_path / "run.state", ENTRIES)
    yield tmp_path / "run.state"
    os.umask(umask)


@pytest.fixture
def other_group(path):
    for group in {*os.getgroups(), 12345} - {path.stat().st_gid}:
        try:
            os.chown(path, -1, group)
        except OSError:
            continue
        return group
    pytest.skip("the user has only one group")


def test_another_archive_is_refused_before_its_arrays_are_read(tmp_path):
    np.savez(data := tmp_path / "data.npz", samples=np.ones(1_000_000))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="not an an2cls state"):
            State.load(data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < data.stat().st_size / 10


def test_a_state_whose_header_claims_a_huge_array_is_refused(path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**14,)}
    with zipfile.ZipFile(path, "a") as members, members.open("point.x.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(ValueError, match="not as long as its header says"):
        State.load(path)


@posix_only
class TestPermissions:
    def test_a_new_file_follows_the_umask(self, path):
        assert mode(path) == 0o644

    @pytest.mark.parametrize("permissions", [0o600, 0o400, 0o640, 0o664], ids=oct)
    def test_they_are_kept_from_the_first_byte(self, path, permissions, monkeypatch):
        while_writing, savez = [], np.savez

        def spy(file, **entries):
            while_writing.append(stat.S_IMODE(os.fstat(file.fileno()).st_mode))
            savez(file, **entries)

        monkeypatch.setattr(np, "savez", spy)
        path.chmod(permissions)
        archive.write(path, ENTRIES | {"point.f": 1.5})
        assert while_writing == [mode(path)] == [permissions]
        assert archive.read(path)["point.f"] == 1.5

    def test_the_group_is_kept(self, path, other_group):
        path.chmod(0o640)
        archive.write(path, ENTRIES)
        assert (path.stat().st_gid, mode(path)) == (other_group, 0o640)

    def test_no_other_group_gains_access(self, path, other_group, monkeypatch):
        path.chmod(0o640)
        monkeypatch.setattr(os, "fchown", refuse)
        archive.write(path, ENTRIES)
        assert mode(path) == 0o600

    def test_a_file_system_without_them_can_be_used(self, path, monkeypatch):
        monkeypatch.setattr(os, "fchmod", refuse)
        archive.write(path, ENTRIES | {"point.f": 1.5})
        assert archive.read(path)["point.f"] == 1.5
