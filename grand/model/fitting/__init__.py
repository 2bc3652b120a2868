"""Phase-type laws that stand in for others."""

from grand.model.fitting.fit import fit_phase_type

__all__ = ["fit_phase_type"]
