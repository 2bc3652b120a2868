"""Plots and the HTML report."""

from grand.report.saving import save

__all__ = ["save"]
