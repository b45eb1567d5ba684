"""The engine and the reader, for Python."""
