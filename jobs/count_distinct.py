"""`spark-sketches count` for spark-submit: the same arguments, and the same output.

spark-submit jobs/count_distinct.py flights.csv --column tailnum --by origin --null-value NA
"""

import sys

from spark_sketches.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["count", *sys.argv[1:]]))
