"""An output folder that changes all at once, and never at the cost of a file that is not ours."""

import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cosim.core.errors import InputError
from cosim.core.files import check_format_version

RUN_RECORD = "run.json"
STUDY_RECORD = "study.json"


def read_record(path: Path) -> dict[str, Any]:
    """A stamped JSON file of a run or a study."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        version = record["format_version"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged or was not written by cosim. Use another folder.") from error
    check_format_version(version, str(path))
    return record


class Staging:
    """Files are written to a hidden folder, then moved into `out`, the record of the run last.

    With no `out` they stay in a temporary folder for as long as this object lives.
    """

    def __init__(self, out: Path | None, expected: Iterable[str] = ()) -> None:
        self.out = out
        try:
            if out is not None:
                self._earlier_files(out, expected)
                out.mkdir(parents=True, exist_ok=True)
            self.folder = Path(tempfile.mkdtemp(prefix=".cosim-partial-", dir=out))
        except OSError as error:
            raise InputError(f"Cannot write to {out}: {error.strerror}. Choose another folder.") from error
        self.discard = weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)

    @staticmethod
    def _earlier_files(out: Path, names: Iterable[str]) -> set[str]:
        """The files of an earlier run in `out`. Any other file that is in the way is an error."""
        if (out / STUDY_RECORD).exists():
            raise InputError(f"{out} holds a study. Choose another folder for this run.")
        listed = []
        if (out / RUN_RECORD).exists():
            listed = [*read_record(out / RUN_RECORD).get("files", []), "report.html"]
        earlier = {Path(name).name for name in listed} | {RUN_RECORD}
        for name in sorted(set(names) - earlier):
            if (out / name).exists():
                raise InputError(
                    f"{out / name} would be overwritten. Choose another folder, or move the file."
                )
        return earlier

    def publish(self) -> Path:
        """Move the files into place, and return the folder that now holds them."""
        if self.out is None:
            return self.folder
        names = sorted((path.name for path in self.folder.iterdir()), key=lambda name: name == RUN_RECORD)
        earlier = self._earlier_files(self.out, names)
        # Without its record a folder does not open, so old and new files are never read together.
        for name in sorted(earlier, key=lambda name: name != RUN_RECORD):
            (self.out / name).unlink(missing_ok=True)
        for name in names:
            os.replace(self.folder / name, self.out / name)
        self.discard()
        return self.out
