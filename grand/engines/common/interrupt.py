"""Keeping Ctrl-C alive during one long call of a kernel."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

Value = TypeVar("Value")


def call_kernel(long: bool, kernel: Callable[..., Value], *arguments: Any) -> Value:
    """Call `kernel`; if the call is `long`, on another thread, which an interrupt leaves to finish alone."""
    if not long:
        return kernel(*arguments)
    outcome: Future[Value] = Future()

    def work() -> None:
        try:
            outcome.set_result(kernel(*arguments))
        except BaseException as error:
            outcome.set_exception(error)

    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    while worker.is_alive():
        worker.join(0.1)  # On Windows an endless wait cannot be interrupted.
    return outcome.result()
