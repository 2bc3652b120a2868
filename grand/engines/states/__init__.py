"""The phase-type state (a, k, b) of Creemers et al. (2014), shared by the methods that use it."""
