"""The files that the page works on. The browser knows each by a token, and never by a path."""

from __future__ import annotations

import re
import secrets
import shutil
import tempfile
from collections.abc import AsyncIterable
from pathlib import Path

from grand.files.sheets.grid import MAX_BYTES
from grand.model.errors import InputError, TooLargeError

EXAMPLES = ("call_centre.csv", "clinic.toml", "call_log.csv", "shifts.csv")
_MOST_KEPT = 16


class Uploads:
    """Copies in a temporary folder, so that nothing is ever written beside a user's own file."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="grand-")
        self._paths: dict[str, Path] = {}

    def close(self) -> None:
        self._folder.cleanup()

    def path(self, token: str) -> Path:
        if token not in self._paths:
            raise InputError("That file is no longer open. Choose it again.")
        self._paths[token] = self._paths.pop(token)  # The last to be used is the last to go.
        return self._paths[token]

    def add(self, name: str, data: bytes) -> str:
        token = secrets.token_urlsafe(12)
        path = Path(tempfile.mkdtemp(dir=self._folder.name), _plain_name(name))
        path.write_bytes(data)
        self._paths[token] = path
        if len(self._paths) > _MOST_KEPT:
            shutil.rmtree(self._paths.pop(next(iter(self._paths))).parent, ignore_errors=True)
        return token

    def add_example(self, name: str) -> str:
        if name not in EXAMPLES:
            raise InputError(f"There is no example {name!r}. Choose one of {', '.join(EXAMPLES)}.")
        # A wheel has them inside the package, and a checkout at its top.
        here = Path(__file__).parent
        folder = next(path for path in (here / "examples", here.parents[1] / "examples") if path.is_dir())
        return self.add(name, (folder / name).read_bytes())


async def received(chunks: AsyncIterable[bytes], what: str, limit: int | None = None) -> bytes:
    """The body of a request, which is refused as soon as it passes the limit: by default that of the readers."""
    limit, data = limit or MAX_BYTES, bytearray()
    async for chunk in chunks:
        data += chunk
        if len(data) > limit:
            raise TooLargeError(f"{what} is past the limit of {limit / 2**20:g} MB. Give a smaller one.")
    return bytes(data)


def _plain_name(name: str) -> str:
    """The last part of a name, without what a file system would refuse or a command would take for a flag."""
    last = re.split(r"[/\\]", name)[-1]
    return re.sub(r'[\x00-\x1f<>:"|?*\ud800-\udfff]', "_", last)[-60:].lstrip("-. ").rstrip(". ") or "file"
