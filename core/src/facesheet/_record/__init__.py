"""A run's folder. docs/records.md gives its format."""
