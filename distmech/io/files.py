"""Text in and out of files: encodings, size limits and atomic replacement."""

from __future__ import annotations

import codecs
import contextlib
import gzip
import io
import os
import re
import stat
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from distmech.core.errors import InputError, TooLargeError

MOST_BYTES = 1_000_000_000
MOST_COMPRESSION = 100
ALWAYS_UNPACKED = 50_000_000
"""Compressed data may grow to `MOST_COMPRESSION` times its size, or to this many bytes if that is more."""

_BEFORE_COMMENT = re.compile(rb"""(?:\xef\xbb\xbf)?(?:(?:"(?:[^"\\]|\\.)*"|\B'[^']*'|\b'|[^"'])*?[ \t])??#""")
_GZIP_MARK = b"\x1f\x8b"
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


class EncodingError(InputError):
    """The bytes are not text in the expected encoding."""


def suffix_of(path: Path) -> str:
    """The suffix that says what a file holds, in lower case and without any `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_bytes(path: Path) -> bytes:
    """What a file holds, unpacked if it is gzipped."""
    with _reported("cannot be read"):
        status = path.stat()
        _check_regular(status)
        if status.st_size > MOST_BYTES:
            raise TooLargeError(f"the file has {status.st_size:,} bytes, and the limit is {MOST_BYTES:,}")
        data = path.read_bytes()
    return _unpacked(data) if data.startswith(_GZIP_MARK) else data


def _unpacked(packed: bytes) -> bytes:
    most = most_unpacked(len(packed))
    try:
        # The size is counted before anything is kept, so that a bomb takes no memory.
        with gzip.GzipFile(fileobj=io.BytesIO(packed)) as stream:
            while stream.read(1 << 20):
                if stream.tell() > most:
                    raise TooLargeError(f"its {len(packed):,} bytes unpack to over {most:,}, which is the limit")
            stream.seek(0)
            return stream.read()
    except (OSError, EOFError, zlib.error):
        raise InputError("the gzipped data is damaged or cut short") from None


def most_unpacked(size: int) -> int:
    """How many bytes a compressed file of this size may hold."""
    return min(MOST_BYTES, max(ALWAYS_UNPACKED, MOST_COMPRESSION * size))


def read_text(path: Path) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, plain or gzipped, with every line ending as a line feed."""
    return decode(read_bytes(path))


def read_commented_text(path: Path) -> str:
    """As `read_text`, for YAML. A comment may be in any code page, as nothing depends on how it is read."""
    data = read_bytes(path)
    try:
        return decode(data)
    except EncodingError:
        if _encoding(data) != "utf-8":
            raise
    return decode(b"".join(map(_without_foreign_comment, data.splitlines(keepends=True))))


def _without_foreign_comment(line: bytes) -> bytes:
    """The line, with the bytes of its comment that are not ASCII dropped."""
    if line.isascii() or not (before := _BEFORE_COMMENT.match(line)):
        return line
    return before[0] + line[before.end() :].decode("ascii", "ignore").encode()


def decode(data: bytes, encoding: str | None = None, errors: str = "strict") -> str:
    """As `read_text`. The `encoding` is for data that has no byte-order mark."""
    found = _encoding(data)
    if encoding is None or found != "utf-8" or data.startswith(codecs.BOM_UTF8):
        encoding = found
    try:
        text = data.decode(encoding, errors)
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(encoding, "replace")
        line = (before.count("\n") or before.count("\r")) + 1
        raise EncodingError(f"this is not {encoding.upper()} text; save the file as UTF-8", f"line {line}") from None
    except UnicodeError:
        raise EncodingError(f"this is not {encoding.upper()} text; save the file as UTF-8") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def write_text(path: Path, pieces: Iterable[str]) -> None:
    """Write UTF-8 text so that `path` holds either all of it or what it held before. A `.gz` is gzipped."""
    _write(path, (piece.encode() for piece in pieces))


def write_bytes(path: Path, data: bytes) -> None:
    """As `write_text`, for a picture or other data."""
    _write(path, [data])


def _write(path: Path, pieces: Iterable[bytes]) -> None:
    with _draft(path) as (stream, target):
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", compresslevel=6, fileobj=stream, mtime=0) as packed:
                packed.writelines(pieces)
        else:
            stream.writelines(pieces)
        stream.flush()
        os.fsync(stream.fileno())
        stream.close()
        os.replace(stream.name, target)


def check_writable(path: Path) -> None:
    """Raise now the error that `write_text` would raise for this path, and leave nothing behind."""
    with _draft(path):
        pass


@contextlib.contextmanager
def _draft(path: Path) -> Iterator[tuple[BinaryIO, Path]]:
    """A temporary file beside the one that `path` leads to, and that one's own path."""
    with _reported("cannot be written"):
        target = Path(os.path.realpath(path))
        if not target.parent.is_dir():
            raise InputError("cannot be written: its folder does not exist")
        mode = None
        with contextlib.suppress(FileNotFoundError):
            status = target.stat()
            _check_regular(status)
            if not os.access(target, os.W_OK):
                raise InputError("cannot be written: the file is read-only")
            mode = stat.S_IMODE(status.st_mode)
        draft = target.with_name(f".distmech-{os.urandom(8).hex()}.tmp")
        try:
            with open(draft, "xb") as stream:
                if mode is not None:
                    draft.chmod(mode)
                yield stream, target
        finally:
            draft.unlink(missing_ok=True)


@contextlib.contextmanager
def _reported(failure: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{failure}: {(error.strerror or str(error)).lower()}") from None
    except ValueError:
        raise InputError(f"{failure}: the path has a character that no file name can have") from None


def _check_regular(status: os.stat_result) -> None:
    if not stat.S_ISREG(status.st_mode):
        raise InputError("is a folder, not a file" if stat.S_ISDIR(status.st_mode) else "is not an ordinary file")


def _encoding(data: bytes) -> str:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8")
