"""Finding plugins, and calling their parts so that a fault names its author."""
