"""The formats and modes that an engineer chooses, and the points that they apply to."""
