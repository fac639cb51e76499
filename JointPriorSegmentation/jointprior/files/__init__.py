"""Files to engine values, and back."""
