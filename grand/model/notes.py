"""What a reader should know about an answer."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, Self

from grand.model.messages import Message, either

Kind = Literal["fit", "sampling", "advice"]

ERROR = either("`error`", "the numerical error")


class Note(Message):
    """A sentence, with what code needs to know about it.

    Attributes
    ----------
    kind : {"fit", "sampling", "advice"}
        "fit": a simpler queue was solved in place of the one given, and `error` leaves that out.
        "sampling": about the noise of a simulation. "advice": anything else.
    size : float or None
        The weighted relative error to expect from what it describes, where that is known.
    topic : str
        The same for notes that say one thing with different figures. By default, the sentence itself.
    """

    kind: Kind
    size: float | None
    topic: str

    def __new__(cls, text: str, kind: Kind = "advice", *, size: float | None = None, topic: str = "") -> Self:
        note = super().__new__(cls, text)
        note.kind, note.size, note.topic = kind, size, topic or str(note)
        return note

    def reworded(self, text: str) -> Note:
        return Note(text, self.kind, size=self.size, topic=self.topic)


def distinct_notes(*groups: Iterable[str]) -> tuple[Note, ...]:
    """Each note once, in order. A bare sentence is advice."""
    notes = (note if isinstance(note, Note) else Note(note) for group in groups for note in group)
    return tuple(dict.fromkeys(notes))


def fit_notes(notes: Iterable[Note]) -> list[Note]:
    return [note for note in notes if note.kind == "fit"]


def fit_error(notes: Iterable[Note]) -> float | None:
    """The WRE to expect from all the approximations of the queue together. None if one has no known size."""
    sizes = [note.size for note in fit_notes(notes)]
    return None if None in sizes else sum(size or 0.0 for size in sizes)


def rough_percent(share: float) -> str:
    """To one significant figure, which is all that an estimate of an error has."""
    return f"{float(f'{100 * share:.1g}'):g}%"
