"""What the fits share."""

import json
from typing import Any

import numpy as np


def to_json(parameters: dict[str, Any]) -> str:
    """One key a line, with numbers rounded to four decimals."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        return value if isinstance(value, str) else (np.round(value, 4) + 0.0).tolist()

    lines = (f'"{key}": {json.dumps(plain(value))}' for key, value in parameters.items())
    return "{\n  " + ",\n  ".join(lines) + "\n}\n"
