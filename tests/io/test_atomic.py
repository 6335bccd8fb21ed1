import os
import stat

import pytest

from asfm.io.atomic import atomic_write


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    """A full disk loses nothing."""

    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "out"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"), atomic_write(path) as stream:
        stream.write("new")
    assert [(one.name, one.read_text()) for one in tmp_path.iterdir()] == [("out", "old")]


def test_links_and_permissions_survive(tmp_path):
    """Replacing a private file through a link keeps it private and linked."""
    path, link = tmp_path / "out", tmp_path / "link"
    path.write_text("old")
    path.chmod(0o600)
    link.symlink_to(path)
    with atomic_write(link) as stream:
        stream.write("new")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode), link.is_symlink()) == ("new", 0o600, True)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    """Output can go to a named pipe."""
    path = tmp_path / "pipe"
    os.mkfifo(path)
    reader = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    with atomic_write(path, binary=True) as stream:
        stream.write(b"new")
    assert (os.read(reader, 9), path.is_fifo()) == (b"new", True)
    os.close(reader)


def test_an_error_names_the_users_file(tmp_path):
    """The message does not speak of a temporary file."""
    with pytest.raises(FileNotFoundError, match=r"absent/out'"), atomic_write(tmp_path / "absent" / "out"):
        pass
