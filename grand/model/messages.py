"""Sentences that name options, which Python and the command line each spell in their own way.

Write a term into the text of an error or a note with an f-string:

>>> message = Message(f"Give a longer {option('report_every')}, or use {option('method', 'ctmc')}.")
>>> message, message.options
("Give a longer report_every, or use method='ctmc'.", ('report_every', 'method'))

A term is fenced by Unicode noncharacters, so no word of a message or of a user's own text is taken for one.
"""

from __future__ import annotations

import re
from typing import Any, Self

_OPEN, _BETWEEN, _CLOSE = "\ufdd0", "\ufdd1", "\ufdd2"
_INNERMOST_TERM = re.compile(f"{_OPEN}(option|call|duration|offer|either)\\|([^{_OPEN}{_CLOSE}]*){_CLOSE}")


def _term(kind: str, *parts: str) -> str:
    return f"{_OPEN}{kind}|{_BETWEEN.join(parts)}{_CLOSE}"


def option(name: str, value: object = None) -> str:
    """An argument or a field of the queue, with or without a value."""
    shown = "" if value is None else f"{value:g}" if isinstance(value, float) else repr(value)
    return _term("option", name, shown)


def call(function: str) -> str:
    """A public function, which on the command line is a command."""
    return _term("call", function)


def duration(length: float) -> str:
    """A length of time in the queue's own unit."""
    return _term("duration", repr(float(length)))


def offer(name: str, clause: str) -> str:
    """A clause that is left out wherever the option `name` cannot be given."""
    return _term("offer", name, clause)


def either(python: str, command: str) -> str:
    """One wording for each."""
    return _term("either", python, command)


class Spelling:
    """How Python spells each kind of term. The command line overrides these."""

    def option(self, name: str, value: str) -> str:
        """`value` is as Python writes it, or empty."""
        return f"{name}={value}" if value else name

    def call(self, function: str) -> str:
        return f"grand.{function}"

    def duration(self, length: str) -> str:
        return f"{float(length):g}"

    def offer(self, name: str, clause: str) -> str:
        return clause

    def either(self, python: str, command: str) -> str:
        return python

    def spell(self, text: str) -> str:
        """A Message, or a text with terms in it, as plain text."""
        text, found = getattr(text, "template", text), 1
        while found:
            text, found = _INNERMOST_TERM.subn(self._spell_term, text)
        return text

    def _spell_term(self, term: re.Match[str]) -> str:
        return getattr(self, term[1])(*term[2].split(_BETWEEN))


class Message(str):
    """A string in Python's spelling. To quote it in another message, use `template`, which keeps its terms."""

    template: str

    def __new__(cls, text: str) -> Self:
        message = super().__new__(cls, Spelling().spell(text))
        message.template = getattr(text, "template", text)
        return message

    @property
    def options(self) -> tuple[str, ...]:
        """The names of the options that it mentions, in order."""
        return tuple(dict.fromkeys(re.findall(rf"{_OPEN}option\|(\w+)", self.template)))

    def __getnewargs__(self) -> tuple[Any, ...]:
        return (self.template,)
