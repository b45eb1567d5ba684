"""Self-contained HTML pages: the report of a replay, and the chart of an outlook."""
