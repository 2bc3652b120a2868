"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable
from pathlib import Path

from grand.model.errors import InputError

PathName = str | os.PathLike[str]


def check_target(path: PathName, inputs: Iterable[PathName] = ()) -> None:
    """Raise InputError if `path` cannot be written or is, under any name, one of the `inputs`."""
    target = Path(os.path.realpath(path))
    if not os.path.isdir(target.parent):
        raise InputError(f"Cannot write {path}: there is no folder {Path(path).parent}. Make it first.")
    if os.path.exists(target):
        if not target.is_file():
            raise InputError(f"Cannot write {path}: it is not an ordinary file. Give another name.")
        if any(os.path.exists(source) and target.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input, and would be overwritten. Give another name.")
        if not os.access(target, os.W_OK):
            raise InputError(f"Cannot write {path}: it is read-only. Give another name.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: its folder is read-only. Choose another folder.")


def write_bytes(path: PathName, data: bytes, inputs: Iterable[PathName] = ()) -> None:
    check_target(path, inputs)
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".grand-{os.urandom(6).hex()}{Path(path).suffix}")
    try:
        with open(scratch, "wb") as written:
            written.write(data)
            written.flush()
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Close it if it is open, or give another name."
        ) from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathName, text: str, inputs: Iterable[PathName] = ()) -> None:
    write_bytes(path, text.encode("utf-8", "replace"), inputs)
