"""The measures that every solver gives for every queue."""

from grand.model.measures import JUDGED

ALWAYS = (*JUDGED, "overtime")
