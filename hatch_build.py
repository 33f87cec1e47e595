"""Compiles the fast paths while the package is installed. Where that fails, the package is installed without them."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class FastPathsHook(BuildHookInterface[Any]):
    """Builds each .pyx file of the package."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = Path(tempfile.mkdtemp())
        root, built = Path(self.root), self._folder / "lib"
        try:
            _compile(root, self._folder)
        except (Exception, SystemExit) as error:
            self.app.display_warning(f"The fast paths were not compiled, so capture will be slower: {error}")
            return
        for file in built.rglob("fast_*"):
            if version == "editable":
                target = root / file.relative_to(built)
                target.unlink(missing_ok=True)  # a running server may have the old one mapped
                shutil.copy(file, target)
            else:
                build_data["force_include"][str(file)] = file.relative_to(built).as_posix()
        build_data["pure_python"], build_data["infer_tag"] = False, True

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        shutil.rmtree(self._folder)


def _compile(root: Path, folder: Path) -> None:
    import lxml
    from Cython.Build import cythonize
    from setuptools import Distribution, Extension

    extensions = [
        Extension(
            ".".join(source.relative_to(root).with_suffix("").parts),
            [str(source)],
            include_dirs=lxml.get_include(),
            extra_compile_args=["-O1", "-g0"],  # it compiles in half the time of -O2, and runs as fast
        )
        for source in sorted(root.glob("epcis_repo/**/*.pyx"))
    ]
    directives = {"language_level": 3, "auto_pickle": False, "binding": False}
    modules = cythonize(extensions, build_dir=str(folder), compiler_directives=directives, quiet=True)
    distribution = Distribution({"ext_modules": modules})
    command = distribution.get_command_obj("build_ext")
    command.build_lib, command.build_temp, command.parallel = str(folder / "lib"), str(folder / "temp"), True
    distribution.run_command("build_ext")
