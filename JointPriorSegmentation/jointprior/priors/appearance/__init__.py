"""The learned appearance model of `auto`: atlases, their patch votes, and a small network."""
