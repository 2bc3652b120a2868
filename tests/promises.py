"""When a line of `public_interface.txt` still holds.

A line is a bare name, a signature, or a title and a list of words. An addition is recorded as a further line.
"""

import re
from collections import defaultdict


def broken(recorded, current):
    """The recorded lines that no current line keeps."""
    by_subject = defaultdict(list)
    for line in current:
        subject, rest = _split(line)
        by_subject[subject].append(rest)

    def holds(subject, old):
        keeps = _keeps_calls if subject.endswith("(") else _keeps_words
        if subject.endswith((" csv: ", ".to_frame(): ")):
            keeps = _keeps_columns
        return any(keeps(old, new) for new in by_subject[subject])

    return [line for line in recorded if not holds(*_split(line))]


def extended(recorded, current):
    """The record with each new line put beside its neighbours."""
    lines, place = list(recorded), 0
    for line in current:
        if line not in lines:
            alike = [i + 1 for i, old in enumerate(lines) if _split(old)[0] == _split(line)[0]]
            lines.insert(max(alike, default=place), line)
        place = lines.index(line) + 1
    return lines


def _split(line):
    parts = re.fullmatch(r"([^(]*(?:\(\))?: )(.*)", line) or re.fullmatch(r"([^(]*\()(.*)\)", line)
    return parts.groups() if parts else (line, "")


def _in_order(old, new):
    rest = iter(new)
    return all(word in rest for word in old)


def _keeps_words(old, new):
    return _in_order(old.split(), new.split())


def _keeps_columns(old, new):
    """Columns can be read by position, so new ones come last."""
    old, new = (re.split("[ ,]", names) for names in (old, new))
    return new[: len(old)] == old


def _keeps_calls(old, new):
    (old_places, old_defaults), (new_places, new_defaults) = _parameters(old), _parameters(new)
    return (
        new_places[: len(old_places)] == old_places
        and _in_order(old_defaults, new_defaults)
        and all(new_defaults[name] == default for name, default in old_defaults.items() if default)
        and all(default or name in old_defaults or name[0] == "*" for name, default in new_defaults.items())
    )


def _parameters(text):
    """The names that can be given by position, and the default of every name: blank if it has none."""
    parts = [part.partition("=") for part in re.split(r", (?![^()]*\))", text) if part]
    names = [name for name, _, _ in parts]
    places = next((i for i, name in enumerate(names) if name[0] == "*"), len(names))
    return names[:places], {name: default for name, _, default in parts if name != "*"}
