"""Puts the page's libraries into the package while it is built. They are their makers' own releases, from npm."""

import asyncio
import os
import shutil
import subprocess
import tarfile
import tempfile
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple


class Library(NamedTuple):
    """One release of an npm package, with the names that we give the files that we take from it."""

    release: str
    digest: str  # SHA-256, of its archive
    files: dict[str, str]


LIBRARIES = (
    Library(
        "chart.js@4.5.1",
        "f540d98468457ac7a0aabb32006dfb066297e096c5ea063a5d80aa973d1c337a",
        {"dist/chart.umd.min.js": "chart.js", "LICENSE.md": "chart.js.LICENSE"},
    ),
    Library(
        "swagger-ui-dist@5.29.5",
        "2842dc18aae4e3cece75c0bb2bcf47c6be6ab9f80825568f0fc189b8656260d5",
        {
            "swagger-ui-bundle.js": "swagger-ui-bundle.js",
            "swagger-ui-bundle.js.LICENSE.txt": "swagger-ui-bundle.js.LICENSE.txt",
            "swagger-ui.css": "swagger-ui.css",
            "LICENSE": "swagger-ui.LICENSE",
            "NOTICE": "swagger-ui.NOTICE",
        },
    ),
)


def add_libraries(folder: Path) -> None:
    """Fetches them, unless an earlier build has."""
    stamp, digests = folder / "digests", " ".join(each.digest for each in LIBRARIES)
    if stamp.exists() and stamp.read_text() == digests:
        return
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        path = _path_with_npm(Path(scratch))
        for library in LIBRARIES:
            unpack(library, _fetch(library, path, Path(scratch)), folder)
    stamp.write_text(digests)


def _path_with_npm(scratch: Path) -> str:
    """A machine with no npm gets conda-forge's, for this build alone."""
    path = os.environ.get("PATH", "")
    if shutil.which("npm"):
        return path
    import rattler

    async def install() -> None:
        channel = os.environ.get("EPCIS_CONDA_CHANNEL") or "conda-forge"
        gateway, machine = rattler.Gateway(cache_dir=scratch / "index"), rattler.VirtualPackage.detect()
        records = await rattler.solve([channel], ["nodejs"], gateway=gateway, virtual_packages=machine)
        await rattler.install(records, scratch / "node", cache_dir=scratch / "packages", show_progress=False)

    asyncio.run(install())
    return os.pathsep.join([str(scratch / "node/bin"), str(scratch / "node"), path])


def _fetch(library: Library, path: str, scratch: Path) -> Path:
    command = [shutil.which("npm", path=path) or "npm", "pack", "--loglevel=error", library.release]
    name = subprocess.check_output(command, cwd=scratch, env={**os.environ, "PATH": path}, text=True)
    return scratch / name.strip()


def unpack(library: Library, archive: Path, folder: Path) -> None:
    if sha256(archive.read_bytes()).hexdigest() != library.digest:
        raise ValueError(f"What npm gave for {library.release} does not have the digest of that release.")
    with tarfile.open(archive) as packed:
        for theirs, ours in library.files.items():
            (folder / ours).write_bytes(packed.extractfile(f"package/{theirs}").read())
