"""Writing files so that a crash, or a loss of power, leaves them whole."""

import os
from pathlib import Path


def write_whole(path: Path, text: str) -> None:
    """A reader, also after a crash, finds the old text or the new."""
    draft = path.with_name(f".{path.name}")
    draft.write_text(text)
    flush(draft)
    draft.replace(path)
    flush(path.parent)


def flush_tree(folder: Path) -> None:
    """Call it before the folder gets a name that says it is whole."""
    for path in [*folder.rglob("*"), folder]:
        if not path.is_symlink():
            flush(path)


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
