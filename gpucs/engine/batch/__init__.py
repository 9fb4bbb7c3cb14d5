"""A batch of problems that have boxes, data and starts of their own. It is the engine's door for `solve`."""
