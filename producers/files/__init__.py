"""One reader for every command. `reader.py` lists its steps."""
