"""The `grand` command."""
