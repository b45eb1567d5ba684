"""The five published methods, for use on any data. They share `stream.maths` with the pipeline."""
