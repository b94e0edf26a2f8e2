"""Write files so that a reader sees the old content or the new, never a part."""

import hashlib
import json
import os
import uuid
from pathlib import Path
from typing import Any

from cosim.core.errors import InputError

FORMAT_VERSION = 1
"""Stamped on every saved scenario, result and study."""


def check_format_version(version: Any, where: str) -> None:
    """Refuse what a later release wrote."""
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(f"{where}: format_version {version!r} is not valid. Use {FORMAT_VERSION}.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{where} has format_version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade cosim."
        )


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write beside `path`, then rename into place."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        os.replace(partial, path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
    finally:
        if partial.exists():
            partial.unlink()


def to_json(value: Any) -> str:
    """Strict JSON: a NaN is an error here and not a surprise for the reader."""
    return json.dumps(value, indent=2, allow_nan=False) + "\n"


def file_hash(path: Path) -> str:
    """SHA-256 of a file's bytes."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check that it is there and readable."
        ) from error
