"""Boston Micromachines mirrors."""
