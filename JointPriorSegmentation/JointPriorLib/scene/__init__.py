"""MRML nodes to engine values and back, and the interactive workflow. No Qt."""
