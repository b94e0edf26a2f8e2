"""The bytes of a user's file, unpacked within the limits on size."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cosim.core.errors import InputError
from cosim.inputs.series import limits

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
_PIECE_BYTES = 1_000_000


def file_bytes(path: Path) -> bytes:
    """The content of a file, without its gzip if it has one."""
    try:
        limits.check_bytes(path.stat().st_size)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"it cannot be read: {error.strerror}. Check the path and its permissions."
        ) from error
    return _gunzip(data) if data.startswith(GZIP) else data


def _gunzip(data: bytes) -> bytes:
    packed, pieces = io.BytesIO(data), []
    try:
        with gzip.GzipFile(fileobj=packed) as file:
            while piece := file.read(_PIECE_BYTES):
                pieces.append(piece)
                limits.check_unpacked(file.tell(), packed.tell())
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"its gzip data are damaged ({error}). Download it again.") from error
    return b"".join(pieces)


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "[Content_Types].xml" in archive.namelist()


def member_names(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in sorted(archive.namelist()) if not name.endswith("/") and "__MACOSX" not in name]


@contextmanager
def opened_zip(data: bytes) -> Iterator[zipfile.ZipFile]:
    """The archive in `data`. Damage that is met while reading it becomes `InputError`."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # zipfile never returns more than the size that a member declares, so the sum is a true bound.
            size = sum(member.file_size for member in archive.infolist())
            limit = limits.MAX_XML_BYTES if is_workbook(archive) else limits.MAX_BYTES
            limits.check_unpacked(size, len(data), limit)
            yield archive
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        RuntimeError,
        ValueError,
        LookupError,
    ) as error:
        raise InputError(
            f"it is damaged or encrypted ({error}). Download it again, or save it as CSV."
        ) from error
