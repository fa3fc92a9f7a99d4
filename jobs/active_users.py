"""Writes daily, weekly and monthly active users, from a table of sketches alone, as Parquet.

spark-submit jobs/active_users.py daily report
"""

import argparse

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from spark_sketches.workflows import rollup

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("table")
parser.add_argument("report", help="a folder that does not exist yet")
args = parser.parse_args()

spark = SparkSession.builder.appName("active users").getOrCreate()
daily, weekly, monthly = (
    rollup(spark, args.table, by="day", rolling=days).withColumn("window_days", F.lit(days))
    for days in (1, 7, 30)
)
daily.union(weekly).union(monthly).write.parquet(args.report)
