"""Answers questions to many small sketches a batch at a time."""
