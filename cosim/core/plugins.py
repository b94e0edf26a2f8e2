"""Find a class by its registered name, by "module:Class" or by "file.py:Class"."""

import hashlib
import importlib
import sys
import types
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from pydantic import PlainValidator, ValidationInfo

from cosim.core.errors import suggest
from cosim.core.settings import base_folder, existing_file


@dataclass(frozen=True)
class Plugin:
    """A class, the text that finds it again, and the user's file that holds it, if one does."""

    name: str
    cls: Any
    file: Path | None = None


@cache
def registered(group: str) -> dict[str, EntryPoint]:
    """The installed entry points of `group`, built-in and third-party alike."""
    return {entry.name: entry for entry in entry_points(group=group)}


def _import_file(path: Path) -> types.ModuleType:
    source = path.read_bytes()
    # Named by content, so that an edited file is read afresh and equal stems do not collide.
    name = f"cosim_plugin_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = types.ModuleType(name)
        module.__file__ = str(path)
        sys.modules[name] = module
        try:
            exec(compile(source, str(path), "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def find_plugin(group: str, spec: Any, folder: Path) -> Plugin:
    """Resolve `spec`, or raise `ValueError` with the cause and a remedy."""
    if isinstance(spec, Plugin):
        return spec
    if isinstance(spec, type):
        return Plugin(f"{spec.__module__}:{spec.__qualname__}", spec)
    if not isinstance(spec, str):
        raise ValueError(f"expected a name in quotes, got {spec!r}.")
    where, _, attribute = spec.rpartition(":")
    if not where and spec not in registered(group):
        hint = suggest(spec, registered(group))
        raise ValueError(f"'{spec}' is not known. {hint} Your own is named as 'file.py:Class'.")
    file = existing_file(where, folder) if where.endswith(".py") else None
    try:
        if not where:
            return Plugin(spec, registered(group)[spec].load())
        module = _import_file(file) if file else importlib.import_module(where)
    except Exception as error:
        raise ValueError(
            f"loading '{spec}' raised {type(error).__name__}: {error}. Install it, or mend its code."
        ) from error
    found = getattr(module, attribute, None)
    if not isinstance(found, type):
        classes = [name for name, value in vars(module).items() if isinstance(value, type)]
        raise ValueError(f"'{where}' has no class '{attribute}'. {suggest(attribute, classes)}")
    return Plugin(f"{file.as_posix()}:{attribute}" if file else spec, found, file)


def plugin_field(group: str, base: type) -> PlainValidator:
    """Validation for a settings field that names a subclass of `base`."""

    def validate(spec: Any, info: ValidationInfo) -> Plugin:
        plugin = find_plugin(group, spec, base_folder(info))
        if not issubclass(plugin.cls, base):
            package = base.__module__.partition(".")[0]
            raise ValueError(f"'{plugin.name}' must be a subclass of {package}.{base.__name__}.")
        return plugin

    return PlainValidator(validate)
