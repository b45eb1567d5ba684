"""What a table's columns are, and its rows as channels."""
