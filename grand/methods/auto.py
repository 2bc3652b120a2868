"""Choose a method for the queue."""

from __future__ import annotations

import importlib

from grand.model.request import Request
from grand.model.result import Result


def solve(request: Request) -> Result:
    result: Result = importlib.import_module("grand.engines.ctmc.solver").solve(request)
    return result
