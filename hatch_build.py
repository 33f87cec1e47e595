"""Adds the page's libraries to the package."""

import runpy
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_LIBRARIES = "epcis_repo/web/libraries"


class PageLibrariesHook(BuildHookInterface[Any]):
    """Runs before each build, an editable one too."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        runpy.run_path(f"{self.root}/page_libraries.py")["add_libraries"](Path(self.root, _LIBRARIES))
        build_data["artifacts"].append(f"/{_LIBRARIES}")
