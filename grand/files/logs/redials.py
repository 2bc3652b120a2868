"""Callers who gave up and rang again."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grand.files.clock import duration_text
from grand.files.logs.calls import CLOCK_SLACK, Calls
from grand.files.logs.laws import FEW_CALLS
from grand.model.checks import Floats
from grand.model.customers import Return

# A number with a greater share of the calls is a switchboard's or a placeholder, and names nobody.
_MOST_OF_ONE = 0.02


class Redials(NamedTuple):
    """`fresh` is how much each row of the log counts towards the fresh demand. Figures are in the queue's unit."""

    fresh: Floats
    way: Return | None = None
    figures: tuple[tuple[str, float], ...] = ()
    notes: tuple[str, ...] = ()


def fit_redials(calls: Calls, window: float, unit: float) -> Redials:
    """A redial is a caller's next call, within `window` seconds of the end of one that was not served."""
    fresh = np.ones(len(calls.kept))
    size = np.bincount(calls.caller[calls.kept] + 1, minlength=calls.caller.max() + 2)[calls.caller + 1]
    is_named = (calls.caller >= 0) & (size <= max(_MOST_OF_ONE * calls.kept.sum(), FEW_CALLS))
    named = np.flatnonzero(calls.kept & is_named)
    named = named[np.lexsort((calls.joined[named], calls.caller[named]))]
    lost = ~calls.served[named]
    if not lost.any():
        return Redials(fresh)
    ends = (calls.joined + np.nan_to_num(calls.wait) + np.nan_to_num(calls.service))[named]
    gaps = np.append(calls.joined[named[1:]] - ends[:-1], np.inf)
    is_followed = (
        np.append(np.diff(calls.caller[named]) == 0, False) & (gaps > -CLOCK_SLACK) & (gaps <= window)
    )
    redialled = lost & is_followed
    count, known = int(redialled.sum()), int(lost.sum())
    found = f"Of the {known:,} calls that hung up and name their caller, {count:,} were followed by another from that "
    found += f"caller within {duration_text(window)}"
    if not count:
        return Redials(fresh, notes=(f"{found}, so nobody redials in the scenario.",))
    way = Return(count / known, max(float(gaps[redialled].mean()), 1.0) / unit)
    fresh[named[np.flatnonzero(redialled) + 1]] = 0.0
    note = (
        f"{found}, after {way.after.mean * unit:,.0f}s on average. In the scenario {way.chance:.1%} redial after an "
        "exponential time with that mean, and the arrivals leave the redials out."
    )
    unnamed = calls.kept & ~is_named
    if hidden := way.chance * float((unnamed & ~calls.served).sum()):
        fresh[unnamed] = 1 - hidden / unnamed.sum()
        note += f" Callers who are not named are taken to do likewise, which leaves out {hidden:,.0f} more."
    if count < FEW_CALLS:
        calls.warnings.append(f"Redials rest on the few that were seen ({count}), so they are rough.")
    if (~lost).any() and (anyway := float(is_followed[~lost].mean())) > way.chance / 2:
        calls.warnings.append(
            f"{anyway:.0%} of the callers who were served also rang again that soon, so some redials may be new calls. "
            "Give a shorter --redial-within, or --column caller= to fit none."
        )
    figures = {"redials": count, "redial_chance": way.chance, "redial_after": way.after.mean}
    return Redials(fresh, way, tuple(figures.items()), (note,))
