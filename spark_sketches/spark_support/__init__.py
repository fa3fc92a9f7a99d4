"""Spark and Hadoop plumbing that knows no sketch."""
