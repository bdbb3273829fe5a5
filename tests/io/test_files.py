import os

import pytest

from distmech.core.errors import InputError, TooLargeError
from distmech.io import files


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings_and_any_line_ending_are_read(tmp_path, encoding):
    (tmp_path / "a").write_bytes("café\r\nb\rc\n".encode(encoding))
    assert files.read_text(tmp_path / "a") == "café\nb\nc\n"


def test_only_an_ordinary_file_of_bounded_size_is_read(tmp_path, monkeypatch):
    os.mkfifo(tmp_path / "pipe")
    for name, words in {"pipe": "not an ordinary file", ".": "is a folder", "x": "no such file", "\0": "path"}.items():
        with pytest.raises(InputError, match=words):
            files.read_text(tmp_path / name)
    monkeypatch.setattr(files, "MOST_BYTES", 3)
    (tmp_path / "big").write_text("four")
    with pytest.raises(TooLargeError, match="4 bytes, and the limit is 3"):
        files.read_text(tmp_path / "big")


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def pieces():
        yield "new"
        raise KeyboardInterrupt

    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        files.write_text(tmp_path / "a", pieces())
    files.check_writable(tmp_path / "b")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def test_a_write_follows_a_link_and_keeps_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    files.write_text(link, ["new"])
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o600)
