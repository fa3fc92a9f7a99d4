"""The SQL functions as Python defines and serves them."""
