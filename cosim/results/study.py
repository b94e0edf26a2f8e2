"""A finished study, and the rules of its folder."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import locket

from cosim.core.errors import InputError
from cosim.core.files import FORMAT_VERSION, to_json, write_atomically
from cosim.results.analysis import ALWAYS_WRITTEN
from cosim.results.folder import RUN_RECORD, STUDY_RECORD, read_record
from cosim.results.result import Result

JOURNAL = "journal.jsonl"
"""Every finished run, which is what a study resumes from."""
TABLES = ("runs", "statistics", "differences", "risks", "failures")
FILES = (*ALWAYS_WRITTEN, *(f"{name}.parquet" for name in TABLES))


class Study(Result):
    """Many runs of each case. Its tables are `runs`, `statistics`, `differences`, `risks` and `failures`."""

    _record = STUDY_RECORD

    def __init__(self, folder: str | Path, keep_alive: object = None) -> None:
        super().__init__(folder, keep_alive)
        if self.info.get("unfinished"):
            raise InputError(f"The study in {folder} is not finished. Repeat its command to resume it.")

    def save(self, out: str | Path) -> None:
        """Copy the study to a folder that `cosim.load` can open, and in which it can be given more runs."""
        out = Path(out).absolute()
        if out.resolve() == self.folder.resolve():
            return
        with locked(out):
            claim(out, self.info["identity"])
            theirs, ours = (_lines(folder / JOURNAL) for folder in (out, self.folder))
            if len(theirs) > len(ours):
                raise InputError(
                    f"{out} holds more runs of this study than this copy. Choose another folder."
                )
            with publishing(out, self.info) as folder:
                for name in (*FILES, JOURNAL):
                    if (self.folder / name).exists():
                        shutil.copyfile(self.folder / name, folder / name)

    def __repr__(self) -> str:
        cases, runs = len(self.info["cases"]), self.info["runs"]
        return f"<Study of {self.info['scenario']}, {cases} x {runs} runs: {', '.join(self.tables)}>"


def _lines(path: Path) -> list[bytes]:
    return path.read_bytes().splitlines() if path.exists() else []


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other commands out of `folder`. The system lets go of the lock when its holder is killed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = locket.lock_file(str(folder.resolve() / ".cosim-lock"), timeout=0)
        lock.acquire()
    except locket.LockError:
        raise InputError(
            f"Another command is working in {folder}. Wait for it to end, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another folder.") from error
    try:
        yield
    finally:
        lock.release()


def different_study(folder: Path) -> InputError:
    return InputError(
        f"{folder} holds a different study: its cases, scenario, input files or release of cosim differ "
        "from this one's. Choose another folder with --out, or remove that one."
    )


def refuse_files(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        if (folder / name).exists():
            raise InputError(
                f"{folder / name} would be overwritten. Choose another folder, or move the file."
            )


def claim(folder: Path, identity: str) -> None:
    """Refuse `folder` unless it is free, holds this very study, or holds one of which no run finished."""
    if (folder / RUN_RECORD).exists():
        raise InputError(f"{folder} holds a run or an analysis. Choose another folder for this study.")
    if not (folder / STUDY_RECORD).exists():
        refuse_files(folder, (*FILES, JOURNAL))
        return
    record = read_record(folder / STUDY_RECORD)
    empty = record.get("finished_runs") == 0 and not (folder / JOURNAL).exists()
    if record.get("identity") != identity and not empty:
        raise different_study(folder)


def mark_unfinished(folder: Path, identity: str) -> None:
    record = {"format_version": FORMAT_VERSION, "kind": "study", "identity": identity, "unfinished": True}
    write_atomically(folder / STUDY_RECORD, to_json(record | {"finished_runs": 0}))


@contextmanager
def publishing(out: Path, record: Mapping[str, Any]) -> Iterator[Path]:
    """A folder to write in. Its files are then moved to `out`, which does not open in between."""
    with tempfile.TemporaryDirectory(prefix=".cosim-partial-", dir=out) as partial:
        yield Path(partial)
        mark_unfinished(out, record["identity"])
        (out / "report.html").unlink(missing_ok=True)
        for path in list(Path(partial).iterdir()):
            path.replace(out / path.name)
        write_atomically(out / STUDY_RECORD, to_json(record))
