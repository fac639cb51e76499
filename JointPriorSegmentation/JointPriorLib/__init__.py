"""The Slicer side of both modules. It is private: scripts use the modules' logic classes."""
