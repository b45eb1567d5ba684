"""Meters in files and in the state topic."""
