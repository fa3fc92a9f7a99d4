"""Speed against Spark's built-ins and the datasketches package. `make bench` runs it."""
