"""Validate one table, and say what is wrong in the scenario's own terms."""

import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from cosim.core.errors import suggest
from cosim.core.settings import Settings

Model = TypeVar("Model", bound=Settings)

_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
_KINDS = {
    "int_type": "a whole number, without quotes",
    "float_type": "a number, without quotes",
    "finite_number": "a finite number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "list_type": "a list in square brackets",
    "dict_type": "a table of keys",
    "model_type": "a table of keys",
    "date_type": "a date such as 2024-01-31",
}


def _inner_model(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_inner_model, typing.get_args(annotation))), None)


def _shown(value: Any) -> str:
    text = f'"{value}"' if isinstance(value, str) else str(value)
    return text.lower() if isinstance(value, bool) else text[:80]


def _describe(error: Mapping[str, Any], model: type[BaseModel], prefix: str) -> tuple[str, str]:
    """The dotted key that `error` is about, and the sentence for it."""
    key, owner, field = prefix, model, None
    inner: type[BaseModel] | None = model
    for part in error["loc"]:
        if isinstance(part, int):
            key += f"[{part}]"
        elif inner is not None:  # Past the last model, pydantic adds the names of a union's members.
            key, owner = f"{key}.{part}".lstrip("."), inner
            field = inner.model_fields.get(part)
            inner = _inner_model(field.annotation) if field else None
        elif field and typing.get_origin(field.annotation) is dict and part != "[key]":
            key, field = f"{key}.{part}", None
    kind, value = error["type"], _shown(error["input"])
    if kind == "extra_forbidden":
        return key, f"unknown key '{key}'. {suggest(error['loc'][-1], owner.model_fields)}"
    if kind == "missing":
        return key, f"'{key}' is missing. Add it."
    if kind == "value_error":
        return key, f"{key}: {error['ctx']['error']}"
    if kind in ("greater_than", "greater_than_equal", "less_than", "less_than_equal"):
        limits = (
            {
                name: getattr(each, name, None)
                for each in field.metadata
                for name in _BOUNDS
                if hasattr(each, name)
            }
            if field
            else {}
        )
        bounds = " and ".join(f"{_BOUNDS[name]} {limit}" for name, limit in (limits or error["ctx"]).items())
        return key, f"{key} = {value} is out of range. Use a value that is {bounds}."
    if kind == "literal_error":
        return key, f"{key} = {value} is not a choice. Use {error['ctx']['expected']}."
    if kind in _KINDS:
        return key, f"{key} = {value} is of the wrong kind. Give {_KINDS[kind]}."
    return key, f"{key} = {value}: {error['msg']}."


def validate(model: type[Model], table: Any, key: str, folder: Path, problems: list[str]) -> Model | None:
    """The validated table, or None with a sentence for each fault added to `problems`."""
    try:
        return model.model_validate(table, context={"folder": folder})
    except ValidationError as invalid:
        sentences: dict[str, str] = {}
        for error in invalid.errors():
            sentences.setdefault(*_describe(error, model, key))
        problems += sentences.values()
        return None
