"""Connections, topics and transactions."""
