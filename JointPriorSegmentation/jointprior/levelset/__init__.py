"""The narrow band, its distances and curvature, and the one evolution loop."""
