"""Choosing between methods, and setting them side by side."""
