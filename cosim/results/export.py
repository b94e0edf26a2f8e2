"""Tables as CSV that a spreadsheet opens safely."""

import re
from typing import Any

import numpy as np
import pandas as pd

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@]")


def _as_text(value: Any) -> Any:
    # A spreadsheet runs a cell that starts like a formula; an apostrophe keeps it text.
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def csv_bytes(table: pd.DataFrame) -> bytes:
    safe = table.copy(deep=False)
    for name in table.select_dtypes(["object", "string", "category"]):
        values = table[name].astype(object)
        if isinstance(next(iter(values.dropna()), None), np.ndarray):  # A study's varied lists.
            safe[name] = values.map(lambda each: str(each.tolist()), na_action="ignore")
            continue
        changed = {
            value: _as_text(value) for value in values.dropna().unique() if _as_text(value) is not value
        }
        if changed:
            safe[name] = values.map(lambda value, changed=changed: changed.get(value, value))
    text = safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\r\n")
    # Excel needs the mark to read UTF-8, and other readers are better off without it.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
