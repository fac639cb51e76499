"""The Slicer side of JointPrior, shared by both modules and the Segment Editor effect."""
