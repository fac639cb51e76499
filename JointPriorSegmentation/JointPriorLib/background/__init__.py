"""Long work, in a process of its own. Nothing here imports Slicer, Qt or VTK."""
