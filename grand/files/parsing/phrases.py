"""Counts, as the messages about a file give them."""

from __future__ import annotations

from typing import SupportsInt


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def first_of(number: SupportsInt) -> str:
    return f" (the first of {int(number):,})" if int(number) > 1 else ""
