"""The quick model of a queue on which plans are searched for."""
