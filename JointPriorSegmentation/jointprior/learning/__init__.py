"""Networks and how they are trained. It knows nothing of anatomy."""
