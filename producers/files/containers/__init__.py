"""From paths to tables of text: archives, encodings, CSV, JSON, Parquet and workbooks."""
