from tests.integration import transactions


class TestIceberg(transactions.Transactional):
    using, namespace = "iceberg", "lake.db"
    row_deletes = "'format-version' = '3', 'write.delete.mode' = 'merge-on-read'"

    @staticmethod
    def settings(folder):
        return {
            "spark.sql.extensions": "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
            "spark.sql.catalog.lake": "org.apache.iceberg.spark.SparkCatalog",
            "spark.sql.catalog.lake.type": "hadoop",
            "spark.sql.catalog.lake.warehouse": f"{folder}/lake",
        }

    @staticmethod
    def shared_name(folder, name):
        return f"lake.db.{name}"
