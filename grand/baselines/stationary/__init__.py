"""Formulas for a queue in which nothing varies."""
