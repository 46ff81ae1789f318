"""Profiles: reading and merging the TOML, and checking its keys."""
