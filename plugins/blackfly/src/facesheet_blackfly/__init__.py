"""FLIR Blackfly cameras."""
