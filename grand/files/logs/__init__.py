"""Logs with one row a call or a visit."""
