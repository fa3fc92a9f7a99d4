"""Shows the pairs of groups in a table of sketches that have the most in common.

spark-submit jobs/audience_overlap.py daily --by country
"""

import argparse

from pyspark.sql import SparkSession

from spark_sketches.workflows import overlap

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("table")
parser.add_argument("--by", nargs="+", required=True)
args = parser.parse_args()

spark = SparkSession.builder.appName("audience overlap").getOrCreate()
overlap(spark, args.table, by=args.by).orderBy("jaccard", ascending=False).show()
