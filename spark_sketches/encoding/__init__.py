"""Values to hashes, and sketches to bytes. Private; imports nothing from Spark."""
