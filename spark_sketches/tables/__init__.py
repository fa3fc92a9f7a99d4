"""Where sketches are stored: what a table says of itself, the plan of a run, and its commit."""
