"""Measuring the first model: plan the commands, collect frames, fit, store."""
