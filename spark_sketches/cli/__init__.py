"""The `spark-sketches` command. Only `spark_sketches.cli.main.main` is public."""
