"""A finished run."""

import json
import shutil
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.core.errors import InputError, suggest
from cosim.core.files import write_atomically
from cosim.results.export import csv_bytes
from cosim.results.folder import RUN_RECORD, Staging, read_record
from cosim.results.reading import read_table, reading


class Result:
    """A saved run or analysis, read on demand. Each table is also an attribute, as in `result.feeder`."""

    _record = RUN_RECORD

    def __init__(self, folder: str | Path, keep_alive: object = None) -> None:
        self.folder = Path(folder).absolute()
        self._keep_alive = keep_alive
        self.info: dict[str, Any] = read_record(self.folder / self._record)
        """Format and library versions, input hashes, timings and warnings."""
        self._frames: dict[str, pd.DataFrame] = {}

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The run's figures. One that does not apply, such as a bill with no tariff, is None."""
        with reading(self.folder / "summary.json") as path:
            return json.loads(path.read_text(encoding="utf-8"))

    @property
    def tables(self) -> list[str]:
        """The names that `table` accepts."""
        return [name.removesuffix(".parquet") for name in self.info["files"] if name.endswith(".parquet")]

    def table(self, name: str) -> pd.DataFrame:
        if name not in self.tables:
            hint = suggest(name, self.tables)
            raise InputError(f"This run has no table '{name}'. {hint} The [record] keys turn on others.")
        if name not in self._frames:
            self._frames[name] = read_table(self.folder, name)
        return self._frames[name]

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name == "info":
            raise AttributeError(name)
        if name not in self.tables:
            raise AttributeError(f"This run has no table '{name}'. {suggest(name, self.tables)}")
        return self.table(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def save(self, out: str | Path) -> None:
        """Copy the run to a folder that `cosim.load` can open."""
        names = [*self.info["files"], "report.html", self._record]
        staging = Staging(Path(out), names)
        for name in names:
            if (self.folder / name).exists():
                shutil.copyfile(self.folder / name, staging.folder / name)
        staging.publish()

    def to_csv(self, out: str | Path) -> None:
        """Write each table to a CSV file in the folder `out`."""
        try:
            Path(out).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot write to {out}: {error.strerror}. Choose another folder.") from error
        for name in self.tables:
            write_atomically(Path(out, f"{name}.csv"), csv_bytes(self.table(name)))

    def __repr__(self) -> str:
        return f"<Result of {self.info['scenario']}: {', '.join(self.tables)}>"
