"""Approximations for demand that varies."""
