"""The servers for each interval."""
