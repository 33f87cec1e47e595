"""Loads the fast paths: compiled code that does a Python function's work for ordinary input.

A fast path returns what the Python code would, or None to leave the input to it. So the Python code is the definition,
and an installation with no compiler gives the same answers.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

missing: dict[str, str] = {}  # the modules that could not be loaded, with the reasons


def fast_path(module: str, name: str) -> Callable[..., Any]:
    try:
        function: Callable[..., Any] = getattr(import_module(f"epcis_repo.{module}"), name)
    except (ImportError, ValueError) as error:  # the second, if it was built against an lxml that differs too much
        missing[module] = str(error)
        return _decline
    return function


def _decline(*arguments: object) -> None:
    return None
