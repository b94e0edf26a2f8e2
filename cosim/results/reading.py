"""Read a result's files, and name one that is missing or damaged."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from cosim.core.errors import InputError


@contextmanager
def reading(path: Path) -> Iterator[Path]:
    try:
        yield path
    except (OSError, ValueError, KeyError, TypeError, pa.ArrowException) as error:
        raise InputError(f"{path} is missing or damaged. Run again.") from error


@contextmanager
def table_file(folder: Path, name: str, **options: Any) -> Iterator[pq.ParquetFile]:
    """Read it with `use_threads=False`: Arrow's threads can abort a process that ends just after them."""
    with reading(folder / f"{name}.parquet") as path, pq.ParquetFile(path, **options) as file:
        yield file


def read_table(folder: Path, name: str) -> pd.DataFrame:
    with table_file(folder, name) as file:
        return file.read(use_threads=False).to_pandas(use_threads=False)
