"""The basis of full counts: a state for every way to spread the busy servers over the phases."""
