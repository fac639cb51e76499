"""Affine and elastic fits, rotations and position search. It knows nothing of priors."""
