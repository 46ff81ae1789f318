"""Basler cameras."""
