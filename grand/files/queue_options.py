"""The fields of a Queue, each described once: as a flag, a keyword of `read_queue` and a key of a scenario.

A new field of Queue needs one entry in `QUEUE_OPTIONS`. The functions here import numpy only when they are
called, because --help reads the entries too.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from grand.files.options import Flag, check_choice
from grand.files.spelling import flag


@dataclass(frozen=True)
class QueueOption:
    """`read(value, name, unit)` takes one value from a flag, a keyword or a scenario to what Queue takes, in a
    time unit of `unit` seconds, and blames `name`. `write(value, name)` takes it back to what TOML can hold.

    `version` is the first version of the scenario format with this key. `steady`: `grand steady` has the flag.
    """

    field: str
    flag: Flag | None = None
    read: Callable[[Any, str, float], Any] = lambda value, name, unit: value
    write: Callable[[Any, str], Any] = lambda value, name: value
    version: int = 1
    steady: bool = True

    @property
    def keyword(self) -> str:
        return flag(self.field).removeprefix("--").replace("-", "_")


def _time(value: Any, name: str, unit: float) -> float:
    from grand.files.parsing.law_tables import time_from

    return time_from(value, name, unit)


def _count(value: Any, name: str, unit: float) -> Any:
    from grand.model.checks import count

    return count(value, name) if isinstance(value, int | float) else value


def _law(value: Any, name: str, unit: float) -> Any:
    from grand.files.parsing.law_tables import law_from

    return law_from(value, name, unit)


def _patience(value: Any, name: str, unit: float) -> Any:
    return None if _is_word(value, "none") else _law(value, name, unit)


def _gaps(value: Any, name: str, unit: float) -> Any:
    """The mean of the gaps between arrivals does not count, so a shape needs none."""
    from grand.files.parsing.laws import parse_shape

    if not isinstance(value, str):
        return _law(value, name, unit)
    return None if _is_word(value, "poisson") else parse_shape(value, name).with_mean(1.0)


def _shift_end(value: Any, name: str, unit: float) -> str:
    from grand.model.queue import SHIFT_ENDS

    return check_choice(value.replace("-", "_") if isinstance(value, str) else value, name, SHIFT_ENDS)


def _written_law(law: Any, name: str) -> Any:
    from grand.files.parsing.law_tables import law_to

    return law_to(law, name)


def _customers(function: str) -> Callable[..., Any]:
    """A function of `customer_values`, which is imported at the call."""

    def call(*arguments: Any) -> Any:
        from grand.files import queue_values

        return getattr(queue_values, function)(*arguments)

    return call


def _uncertainty(value: Any, name: str, unit: float) -> Any:
    from grand.files.parsing.uncertainty import uncertainty_from

    return uncertainty_from(value, name, unit)


def _written_uncertainty(value: Any, name: str) -> Any:
    from grand.files.parsing.uncertainty import uncertainty_to

    return uncertainty_to(value, name)


def _is_word(value: object, word: str) -> bool:
    return isinstance(value, str) and value.strip().lower() == word


QUEUE_OPTIONS = [
    QueueOption("horizon", read=_time),
    QueueOption("arrival_rate"),
    QueueOption("servers", Flag("N", "Agents on duty throughout.", float), _count),
    QueueOption(
        "service",
        Flag("LAW", "Handling time: `4min`, or a shape such as `lognormal:4min:scv=1.5`."),
        _law,
        _written_law,
    ),
    QueueOption(
        "patience",
        Flag("LAW", "How long customers will wait: `3min`, a shape, or `none` (for ever)."),
        _patience,
        _written_law,
    ),
    QueueOption(
        "interarrival",
        Flag("LAW", "Shape of the gaps between arrivals, such as `gamma:scv=2`. Default: `poisson`."),
        _gaps,
        _written_law,
    ),
    QueueOption("waiting_room", Flag("N", "Places to wait. Default: no limit.", int), _count),
    QueueOption(
        "shift_end",
        Flag("RULE", "Who leaves when staff falls: `idle_first` (the default), `random` or `preemptive`."),
        _shift_end,
        steady=False,
    ),
    QueueOption(
        "balking",
        Flag(
            "SHARE",
            "Of those who would have to wait, the share who leave at once: `10%`, or `0,10%,50%` for 0, 1, and 2 "
            "or more already waiting.",
        ),
        _customers("balking_from"),
        version=2,
    ),
    QueueOption(
        "redial",
        Flag("SHARE:TIME", "How many of those who are not served try again, and how much later: `40%:5min`."),
        _customers("return_from"),
        _customers("return_to"),
        version=2,
    ),
    QueueOption(
        "revisit",
        Flag("SHARE:TIME", "How many of those who are served come back, and how much later: `67%:2h`."),
        _customers("return_from"),
        _customers("return_to"),
        version=2,
    ),
    QueueOption(
        "concurrency",
        Flag(
            "LIST",
            "For chat: the multiples of the handling time with 1, 2, ... chats at once: `1,1.17,1.33`.",
        ),
        _customers("concurrency_from"),
        version=2,
    ),
    QueueOption("classes", None, _customers("classes_from"), _customers("classes_to"), version=2),
    QueueOption(
        "uncertainty",
        Flag(
            "SPREAD",
            "How demand differs from day to day: `history`, to learn it from the days that `--average` folds; or a "
            "forecast's typical error, such as `10%`, or `10%:1d` if that is new each day.",
        ),
        _uncertainty,
        _written_uncertainty,
        version=2,
    ),
]


PRIORITY = Flag(
    "A,B",
    "The classes of customers, the highest priority first. If no file gives their shares: `urgent=10%,rest=90%`. "
    "A handling time, patience, `--within` or target for one class is written `urgent=10min`.",
)


def queue_flags(steady: bool = False) -> dict[str, Flag]:
    """By keyword."""
    return {o.keyword: o.flag for o in QUEUE_OPTIONS if o.flag and (o.steady or not steady)} | {
        "priority": PRIORITY
    }


def queue_changes(given: Mapping[str, Any], unit: float) -> dict[str, Any]:
    """The fields of a Queue that the keywords in `given` set, in a time unit of `unit` seconds."""
    return {
        option.field: option.read(given[option.keyword], flag(option.field), unit)
        for option in QUEUE_OPTIONS
        if option.flag and given.get(option.keyword) is not None
    }
