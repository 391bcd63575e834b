"""Usage: spark_upsert.py JARS BROKER TOPIC TABLE. Upserts by id in batches of 100,000, keeping no lineage."""
import sys

from pyspark.sql import SparkSession, functions as F

SCHEMA = "id long, seq long, customer string, city string, state string, amount double, items long, express boolean"

jars, broker, topic, location = sys.argv[1:]
spark = SparkSession.builder.master("local[2]").config(map={
    "spark.driver.extraClassPath": jars + "/*",
    "spark.driver.memory": "4g",
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    # The defaults of 200 and 50 are for clusters.
    "spark.sql.shuffle.partitions": "2",
    "spark.databricks.delta.snapshotPartitions": "1",
}).getOrCreate()
spark.sql(f"CREATE TABLE delta.`{location}` ({SCHEMA}) USING delta")


def upsert(events, _):
    latest = events.groupBy("id").agg(F.max_by(F.struct("*"), "seq").alias("row")).select("row.*").persist()
    latest.createOrReplaceTempView("s")
    events.sparkSession.sql(
        f"MERGE INTO delta.`{location}` t USING s ON t.id = s.id "
        "WHEN MATCHED AND s.seq >= t.seq THEN UPDATE SET * WHEN NOT MATCHED THEN INSERT *"
    )
    latest.unpersist()


spark.readStream.format("kafka") \
    .options(**{"kafka.bootstrap.servers": broker}, subscribe=topic, startingOffsets="earliest", maxOffsetsPerTrigger=100_000) \
    .load() \
    .select(F.from_json(F.col("value").cast("string"), SCHEMA).alias("event")).select("event.*") \
    .writeStream.foreachBatch(upsert).option("checkpointLocation", location + "_checkpoint") \
    .trigger(availableNow=True).start().awaitTermination()
spark.stop()
