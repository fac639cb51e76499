"""The energy terms, one to a file."""
