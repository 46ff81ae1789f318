"""A bench: the parts of a profile built, opened, run and safely closed."""
