"""Closed forms and approximations."""
