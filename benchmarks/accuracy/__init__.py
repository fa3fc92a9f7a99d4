"""The accuracy study behind docs/accuracy.md. Run it with `python -m benchmarks.accuracy`."""
