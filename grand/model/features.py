"""The features of a queue: the fields that are not at their default. A method must declare each one it honours."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection

from grand.model.messages import option
from grand.model.queue import Queue

# The G(t)/G(t)/s(t)+G(t) queue with an unlimited waiting room, whose servers finish their customers.
PLAIN = frozenset(
    {"horizon", "arrival_rate", "servers", "service", "patience", "interarrival", "shift_end=random"}
)
ROOM_AND_PREEMPTION = frozenset({"waiting_room", "shift_end=preemptive"})
CUSTOMERS = frozenset({"classes", "balking", "redial", "revisit", "concurrency"})


def features_of(queue: Queue) -> dict[str, str]:
    """From each feature to its field. A field that holds one of several words has a feature for each."""
    given = {field.name: (getattr(queue, field.name), field.default) for field in dataclasses.fields(queue)}
    return {
        f"{name}={value}" if isinstance(value, str) else name: name
        for name, (value, default) in given.items()
        if value is not default and (type(value) is not type(default) or value != default)
    }


def unsupported(queue: Queue, features: Collection[str]) -> str:
    """The first part of the queue that is not among `features`, as a term for a message. Empty if there is none."""
    for feature, field in features_of(queue).items():
        if feature not in features:
            value = getattr(queue, field)
            return option(field, value if isinstance(value, str | int | float) else None)
    return ""
