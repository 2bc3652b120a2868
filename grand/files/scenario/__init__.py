"""Scenario files: a whole queue and its clock, in TOML."""
