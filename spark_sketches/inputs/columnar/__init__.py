"""Reads Parquet and ORC files."""
