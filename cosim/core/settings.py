"""The base of every scenario table, and the field types they share."""

import difflib
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo


class Settings(BaseModel):
    """One table of a scenario. Unknown keys, wrong types and non-finite numbers are errors.

    A field's docstring is its line in the reference. A validator reports a problem by raising `ValueError`
    with the cause and the remedy; the file and the key are added for it.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        defer_build=True,
    )


def base_folder(info: ValidationInfo) -> Path:
    """The folder that relative paths start from: the scenario's, or else the working one."""
    return Path((info.context or {}).get("folder", "."))


def existing_file(name: str | Path, folder: Path) -> Path:
    """The absolute path of an input file, or `ValueError` saying where it was looked for."""
    if any(character < " " for character in str(name)):
        raise ValueError(
            f"the path {str(name)!r} holds a control character, because TOML reads a backslash between "
            "double quotes as an escape. Write it with forward slashes, or between single quotes."
        )
    path = (folder / Path(name).expanduser()).absolute()
    try:
        for candidate in (path, (folder / str(name).replace("\\", "/")).absolute()):
            if candidate.is_file():
                return candidate.resolve()
        if path.is_dir():
            raise ValueError(f"'{name}' is a folder. Name a file in it.")
        beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise ValueError(f"cannot open '{name}': {error.strerror}. Check the path.") from error
    nearest = [entry for entry in beside if entry.lower() == path.name.lower()]
    nearest = nearest or difflib.get_close_matches(path.name, beside, n=1, cutoff=0.75)
    remedy = f"Did you mean '{nearest[0]}'?" if nearest else "Check the name; paths start at the scenario."
    raise ValueError(f"file '{name}' not found (looked for {path}). {remedy}")


def _input_file(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path):
        raise ValueError(f"expected a file name in quotes, got {value!r}.")
    return existing_file(value, base_folder(info))


# Every `Path` in a validated table counts as an input of the run and is hashed into its record.
InputFile = Annotated[Path, BeforeValidator(_input_file)]
Share = Annotated[float, Field(ge=0, le=1)]
