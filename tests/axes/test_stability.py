"""Where a queue with classes, balking, chats or returns stops having a steady state."""

import math

import pytest

import grand
from grand import CustomerClass, Return
from grand.engines.common.stability import require_stable
from grand.model.request import make_request


def first_class_served(rate):
    """The rate served of a class with patience 1, ahead of others who keep two servers of rate 1 busy."""
    terms = [math.prod(rate / (2 + n) for n in range(1, queue + 1)) for queue in range(100)]
    return 2 * (1 - 1 / sum(terms))


def impatient_first(rate):
    classes = [CustomerClass("a", 1 / rate, patience=1), CustomerClass("b", 1 - 1 / rate)]
    return {"classes": classes}


OWN_LAWS = [CustomerClass("a", 0.5, service=3), CustomerClass("b", 0.5)]
IMPATIENT_LAST = [CustomerClass("a", 0.25), CustomerClass("b", 0.75, patience=1)]
# Two servers of rate 1: the most arrivals that they can take, and the fields that go with a rate.
LIMITS = {
    "balking": (2 / 0.8, lambda _: {"balking": 0.2}),
    "the last chance of balking": (2 / 0.5, lambda _: {"balking": [1, 0, 0.5]}),
    "chats": (2 * 3 / 1.5, lambda _: {"concurrency": [1, 1.2, 1.5]}),
    "revisits": (2 / 4, lambda _: {"revisit": Return(0.75, 5)}),
    "everyone redials": (2, lambda _: {"patience": 1, "redial": Return(1, 5)}),
    "everyone redials a full room": (2, lambda _: {"waiting_room": 0, "redial": Return(1, 5)}),
    "half balk, and half of those redial": (
        2 / (2 / 3),
        lambda _: {"balking": 0.5, "redial": Return(0.5, 5)},
    ),
    "own laws": (2 / 2, lambda _: {"classes": OWN_LAWS}),
    "an impatient class last": (2 / 0.25, lambda _: {"classes": IMPATIENT_LAST}),
    "an impatient class first": (1 + 2 - first_class_served(1), impatient_first),
    # Each cycle of 10, the server who comes on takes two chats that are finished in overtime.
    "chats in overtime": ((15 * 2 / 1.25 + 2) / 10, lambda _: {"servers": [1, 2], "concurrency": [1, 1.25]}),
}


@pytest.mark.parametrize("name", LIMITS)
def test_the_most_arrivals_with_a_steady_state(name):
    most, fields = LIMITS[name]

    def check(rate):
        queue = grand.Queue(
            **{"horizon": 10, "arrival_rate": rate, "servers": 2, "service": 1, **fields(rate)}
        )
        require_stable(make_request(queue, periodic=True))

    check(most * 0.999)
    with pytest.raises(grand.UnstableError, match="no steady state"):
        check(most * 1.001)


def test_returns_cannot_overload_a_queue_that_some_leave_for_good():
    queue = grand.Queue(
        arrival_rate=1e6, servers=1, service=1, patience=1, redial=Return(0.99, 1), revisit=Return(0.99, 1)
    )
    require_stable(make_request(queue, periodic=True))
