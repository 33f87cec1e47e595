"""Loads the fast paths: compiled code that does a Python function's work for ordinary input.

A fast path returns what the Python code would, or None to leave the input to it. So the Python code is the definition,
and an installation with no compiler gives the same answers.
"""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

missing: dict[str, str] = {}  # the modules that could not be loaded, with the reasons


def fast_path(module: str, name: str) -> Callable[..., Any]:
    try:
        loaded = import_module(f"epcis_repo.{module}")
    except (ImportError, TypeError, ValueError) as error:  # the last two, if it was built for a very different lxml
        missing[module] = str(error)
        return _decline
    built = Path(str(loaded.__file__))
    source = built.with_name(f"{module.rpartition('.')[2]}.pyx")  # only a checkout has it
    if source.exists() and source.stat().st_mtime > built.stat().st_mtime:
        missing[module] = "its source has changed since it was compiled"
        return _decline
    function: Callable[..., Any] = getattr(loaded, name)
    return function


def _decline(*arguments: object) -> None:
    return None
