"""Adds the page's libraries to the package, and compiles the fast paths. One that cannot be compiled is left out."""

import contextlib
import runpy
import shutil
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_LIBRARIES = "epcis_repo/web/libraries"
_SYSTEM_LIBXML2 = "/usr/include/libxml2"  # for an lxml that was built from source, and so brings no headers


class FastPathsHook(BuildHookInterface[Any]):
    """Builds each .pyx file of the package."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        runpy.run_path(f"{self.root}/page_libraries.py")["add_libraries"](Path(self.root, _LIBRARIES))
        build_data["artifacts"].append(f"/{_LIBRARIES}")
        self._folder = Path(tempfile.mkdtemp())
        root, built = Path(self.root), self._folder / "lib"
        try:
            with contextlib.chdir(root):  # Cython would read brackets in the root's name as a pattern
                _compile(self._folder)
        except (Exception, SystemExit) as error:
            self.app.display_warning(f"The fast paths were not compiled, so capture will be slower: {error}")
        for file in built.rglob("fast_*"):
            build_data["pure_python"], build_data["infer_tag"] = False, True
            if version == "editable":
                target = root / file.relative_to(built)
                with contextlib.suppress(PermissionError):  # on Windows, while a server has it loaded
                    target.unlink(missing_ok=True)  # writing into it would crash such a server
                    shutil.copy(file, target)
            else:
                build_data["force_include"][str(file)] = file.relative_to(built).as_posix()

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        shutil.rmtree(self._folder)


def _compile(folder: Path) -> None:
    import lxml
    from Cython.Build import cythonize
    from setuptools import Distribution, Extension

    extensions = [
        Extension(
            ".".join(source.with_suffix("").parts),
            [str(source)],
            include_dirs=[*lxml.get_include(), _SYSTEM_LIBXML2],
            extra_compile_args=["-O1", "-g0"],  # for a quick install
        )
        for source in sorted(Path().glob("epcis_repo/**/*.pyx"))
    ]
    directives = {"language_level": 3, "auto_pickle": False, "binding": False}
    modules = cythonize(extensions, build_dir=str(folder), compiler_directives=directives, quiet=True)
    for module in modules:
        module.optional = True
    distribution = Distribution({"ext_modules": modules})
    command = distribution.get_command_obj("build_ext")
    command.build_lib, command.build_temp, command.parallel = str(folder / "lib"), str(folder / "temp"), True
    distribution.run_command("build_ext")
