"""Registering the SQL functions, and the Python engine. Private."""
