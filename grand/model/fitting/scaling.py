"""One shape at many means."""

from __future__ import annotations

from grand.model.distributions.phase_type import PhaseType


def with_mean(form: PhaseType, mean: float) -> PhaseType:
    """`form` run faster or slower. It skips the checks, which cost more than a profile of laws can afford."""
    generator = form.generator * (form.mean / mean)
    generator.flags.writeable = False
    scaled = object.__new__(PhaseType)
    scaled._set(initial=form.initial, generator=generator, mean=mean, scv=form.scv)
    return scaled
