"""Tables with one row an interval."""
