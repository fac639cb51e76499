"""The two networks of a prior: a scout for the whole scan, and a refiner in its own frame."""
