"""From channels of rows to each meter's load."""
