"""Python's arguments as the command line's settings."""

from __future__ import annotations

import json
import logging
import os
from collections.abc import Iterator, Mapping
from typing import Union

import numpy as np

Path = Union[str, "os.PathLike[str]"]

logger = logging.getLogger("reprocs")


def choices(
    preset: object, config: Path | None, settings: Mapping[str, object]
) -> tuple[str | None, str | None, list[tuple[str, str]]]:
    if not isinstance(preset, (str, type(None))):
        raise TypeError(f"the preset must be a name, such as 'paper', not {preset!r}")
    return preset, None if config is None else os.fsdecode(config), list(_assignments("", settings))


def _assignments(table: str, settings: Mapping[str, object]) -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _assignments("" if key == "settings" else f"{table}{key}.", value)
        elif key in ("fps", "input.fps") and np.isscalar(value) and value == -1:
            # OpenCV gives this for a rate that it does not know.
            yield f"{table}{key}", "0"
        else:
            yield f"{table}{key}", _toml(key, value)


def _toml(key: str, value: object) -> str:
    if isinstance(value, (np.ndarray, np.generic)):
        return _toml(key, value.tolist())
    if isinstance(value, (list, tuple)):
        return f"[{', '.join(_toml(key, item) for item in value)}]"
    if isinstance(value, os.PathLike):
        return _toml(key, os.fsdecode(value))
    if isinstance(value, float):
        return repr(value)
    if isinstance(value, (int, str)):
        return json.dumps(value, ensure_ascii=False)
    raise TypeError(f"{key} must be a number, a boolean, a string or a list, not {value!r}")


def parse(text: str) -> dict[str, object]:
    """The library's own flat TOML, whose values are also JSON."""
    return {key: json.loads(value) for key, value in (line.split(" = ", 1) for line in text.splitlines())}
