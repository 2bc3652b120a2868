"""The fields of a Queue, each described once: as a flag, a keyword of `read_queue` and a key of a scenario.

A new field of Queue needs one entry in `QUEUE_OPTIONS`.
"""

from __future__ import annotations

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from grand.files.options import Flag
from grand.files.spelling import flag, keyword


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


def _lazy(function: str) -> Callable[..., Any]:
    """`module:name` in this package, imported at the call, since --help reads the entries and must not load numpy."""
    return lambda *arguments: pkgutil.resolve_name(f"grand.files.{function}")(*arguments)


_LAW_TO, _COUNT = _lazy("parsing.law_tables:law_to"), _lazy("queue_values:count_from")
_RETURN = _lazy("queue_values:return_from"), _lazy("queue_values:return_to")
QUEUE_OPTIONS = [
    QueueOption("horizon", read=_lazy("parsing.law_tables:time_from")),
    QueueOption("arrival_rate"),
    QueueOption("servers", Flag("N", "Agents on duty throughout.", float), _COUNT),
    QueueOption(
        "service",
        Flag("LAW", "Handling time: `4min`, or a shape such as `lognormal:4min:scv=1.5`."),
        _lazy("parsing.law_tables:law_from"),
        _LAW_TO,
    ),
    QueueOption(
        "patience",
        Flag("LAW", "How long customers will wait: `3min`, a shape, or `none` (for ever)."),
        _lazy("queue_values:patience_from"),
        _LAW_TO,
    ),
    QueueOption(
        "interarrival",
        Flag("LAW", "Shape of the gaps between arrivals, such as `gamma:scv=2`. Default: `poisson`."),
        _lazy("queue_values:gaps_from"),
        _LAW_TO,
    ),
    QueueOption("waiting_room", Flag("N", "Places to wait. Default: no limit.", int), _COUNT),
    QueueOption(
        "shift_end",
        Flag("RULE", "Who leaves when staff falls: `idle_first` (the default), `random` or `preemptive`."),
        _lazy("queue_values:shift_end_from"),
        steady=False,
    ),
    QueueOption(
        "balking",
        Flag(
            "SHARE",
            "Of those who would have to wait, the share who leave at once: `10%`, or `0,10%,50%` for 0, 1, and 2 "
            "or more already waiting.",
        ),
        _lazy("queue_values:balking_from"),
        version=2,
    ),
    QueueOption(
        "redial",
        Flag("SHARE:TIME", "How many of those who are not served try again, and how much later: `40%:5min`."),
        *_RETURN,
        version=2,
    ),
    QueueOption(
        "revisit",
        Flag("SHARE:TIME", "How many of those who are served come back, and how much later: `67%:2h`."),
        *_RETURN,
        version=2,
    ),
    QueueOption(
        "concurrency",
        Flag(
            "LIST",
            "For chat: the multiples of the handling time with 1, 2, ... chats at once: `1,1.17,1.33`.",
        ),
        _lazy("queue_values:concurrency_from"),
        version=2,
    ),
    QueueOption(
        "classes", None, _lazy("queue_values:classes_from"), _lazy("queue_values:classes_to"), version=2
    ),
    QueueOption(
        "uncertainty",
        Flag(
            "SPREAD",
            "How demand differs from day to day: `history`, to learn it from the days that `--average` folds; or a "
            "forecast's typical error, such as `10%`, or `10%:1d` if that is new each day.",
        ),
        _lazy("parsing.uncertainty:uncertainty_from"),
        _lazy("parsing.uncertainty:uncertainty_to"),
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
    flags = {keyword(o.field): o.flag for o in QUEUE_OPTIONS if o.flag and (o.steady or not steady)}
    return flags | {"priority": PRIORITY}


def queue_changes(given: Mapping[str, Any], unit: float) -> dict[str, Any]:
    """The fields of a Queue that the keywords in `given` set, in a time unit of `unit` seconds."""
    return {
        option.field: option.read(given[keyword(option.field)], flag(option.field), unit)
        for option in QUEUE_OPTIONS
        if option.flag and given.get(keyword(option.field)) is not None
    }
