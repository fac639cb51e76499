"""Intensity mixtures and given atlases, for the methods that need no training set."""
