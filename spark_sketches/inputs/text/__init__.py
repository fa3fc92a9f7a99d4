"""Decodes text files and cuts them into records."""
