"""The routes of the page, and the guards that keep other sites from them."""

from __future__ import annotations

import json
from collections.abc import Awaitable, Callable
from importlib import resources
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from grand.app import views
from grand.app.jobs import Job, Jobs
from grand.app.settings import settings_of
from grand.app.uploads import Uploads, received
from grand.app.what_if import WhatIf
from grand.files.sheets.cells import read_bytes
from grand.files.spelling import CommandSpelling
from grand.model.errors import GrandError, InputError, message_of

HOST = "127.0.0.1"
_MAX_SETTINGS_BYTES = 2**20
_ANSWERS_KEPT = 8
# The chart library writes its styles inline.
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_OWN = resources.files("grand.app") / "static"
_STATIC = {
    "/": (_OWN / "index.html", "text/html"),
    "/style.css": (_OWN / "style.css", "text/css"),
    **{f"/{name}.js": (_OWN / f"{name}.js", "text/javascript") for name in ("page", "charts", "requests")},
    "/plotly.js": (resources.files("plotly") / "package_data" / "plotly.min.js", "text/javascript"),
}
_DOWNLOADS = {"workbook": views.workbook, "report": views.report, "scenario": views.scenario}

Endpoint = Callable[[Request], Awaitable[Response]]


class Page:
    """What one run of `grand app` holds. `file` is the one that the command named, if any."""

    def __init__(self, port: int, file: Path | None = None) -> None:
        self.uploads, self.jobs = Uploads(), Jobs()
        self._hosts = {name + f":{port}" * (port != 80) for name in (HOST, "localhost")}
        self._first = file and self.uploads.add(file.name, read_bytes(file))
        self._answers: dict[str, tuple[WhatIf, views.Answer]] = {}
        gets = {**dict.fromkeys(_STATIC, self._static), "/api/start": self._start}
        posts = {"/api/upload": self._upload, "/api/{action}": self._act}
        self.application = Starlette(
            routes=[
                Route(path, self._guarded(endpoint), methods=[method])
                for method, endpoints in (("GET", gets), ("POST", posts))
                for path, endpoint in endpoints.items()
            ]
        )

    def close(self) -> None:
        self.jobs.stop_all()
        self.uploads.close()

    def _guarded(self, endpoint: Endpoint) -> Endpoint:
        async def guarded(request: Request) -> Response:
            # A foreign Host is a name that has been pointed at this machine, and a foreign Origin is another site.
            host = request.headers.get("host")
            if host not in self._hosts or request.headers.get("origin", f"http://{host}") != f"http://{host}":
                return PlainTextResponse("This page answers only its own address.", 403)
            try:
                response = await endpoint(request)
            except GrandError as refusal:
                response = JSONResponse(_refusal_view(refusal), 422)
            response.headers.update(_HEADERS)
            return response

        return guarded

    async def _static(self, request: Request) -> Response:
        file, kind = _STATIC[request.scope["path"]]
        return Response(file.read_bytes(), media_type=kind)

    async def _start(self, request: Request) -> Response:
        return JSONResponse({"file": self._first})

    async def _upload(self, request: Request) -> Response:
        data = await received(request.stream(), "The file")
        return JSONResponse({"file": self.uploads.add(request.query_params.get("name", ""), data)})

    async def _act(self, request: Request) -> Response:
        action = request.path_params["action"]
        body = await received(request.stream(), "The request", _MAX_SETTINGS_BYTES)
        try:
            sent = dict(json.loads(body))
        except (ValueError, TypeError, RecursionError):
            raise InputError("The request is not a JSON object. Reload the page.") from None
        name = str(sent.get("job"))
        job = self.jobs.named(name)
        if action == "example":
            return JSONResponse({"file": self.uploads.add_example(str(sent.get("name")))})
        if action in ("progress", "stop"):
            job.is_stopped |= action == "stop"
            return JSONResponse({"share": job.share})
        # On a thread, since the kernels release the GIL: a slow solve holds up nothing else.
        if action in ("solve", "staff", "schedule"):
            return JSONResponse(await run_in_threadpool(self._answer, action, sent, name, job))
        if action in _DOWNLOADS:
            file, data = await run_in_threadpool(self._download, action, name)
            headers = {"Content-Disposition": f'attachment; filename="{file}"'}
            return Response(data, headers=headers, media_type="application/octet-stream")
        return PlainTextResponse("There is no such action.", 404)

    def _answer(self, action: str, sent: dict[str, Any], name: str, job: Job) -> dict[str, Any]:
        what_if = WhatIf(settings_of(sent), self.uploads)
        if action == "solve" and what_if.queue.servers is None:
            return {**views.reading_view(what_if), "needs_staff": True}
        try:
            job.report(0.0)
            answer = getattr(what_if, action)(job.report)
        except KeyboardInterrupt:
            return {"stopped": True}
        self._answers = {**dict(list(self._answers.items())[1 - _ANSWERS_KEPT :]), name: (what_if, answer)}
        return views.answer_view(what_if, answer, action)

    def _download(self, form: str, name: str) -> tuple[str, bytes]:
        """Of the answer to the job `name`, which is the one that the page shows."""
        if (kept := self._answers.get(name)) is None:
            raise InputError("That answer is no longer kept. Change any field to solve again.")
        return _DOWNLOADS[form](*kept)


def _refusal_view(refusal: GrandError) -> dict[str, Any]:
    choices = [{**one._asdict(), "label": one.label or one.value} for one in getattr(refusal, "choices", ())]
    return {"error": CommandSpelling().spell(message_of(refusal)), "choices": choices}
