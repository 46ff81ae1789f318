"""The Shack-Hartmann sensor."""
