"""What training learns, and how it is laid over a new image."""
