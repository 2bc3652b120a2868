"""The live what-if page behind `grand app`. It holds no queueing logic of its own."""
