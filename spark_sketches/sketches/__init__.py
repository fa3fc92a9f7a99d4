"""One algorithm a file, on the protocol in `protocol.py`. Imports nothing from Spark."""
