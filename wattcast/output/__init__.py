"""Terminals, sheets, and files that appear whole."""
