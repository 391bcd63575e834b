"""Usage: fill_topic.py BROKER TOPIC FILE. Sends the lines, unless the topic has them, and prints how many there are.

A line is a value, or a key, a tab and a value. An empty value is a tombstone. As by default, nothing is compressed.
"""
import sys

from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

PARTITIONS = 3

broker, topic, path = sys.argv[1:]
config = {"bootstrap.servers": broker}
admin = AdminClient(config)
if topic not in admin.list_topics(timeout=60).topics:
    admin.create_topics([NewTopic(topic, PARTITIONS, config={"retention.ms": "-1"})])[topic].result()
    producer = Producer({**config, "enable.idempotence": True, "linger.ms": 50})
    with open(path, "rb") as file:
        for number, line in enumerate(file, 1):
            key, _, value = line.rstrip(b"\n").rpartition(b"\t")
            producer.produce(topic, value or None, key or None)
            if number % 20_000 == 0:
                producer.flush()
    producer.flush()

consumer = Consumer({**config, "group.id": "bench"})
ranges = [consumer.get_watermark_offsets(TopicPartition(topic, each), timeout=60) for each in range(PARTITIONS)]
stored = sum(high - low for low, high in ranges)
with open(path, "rb") as file:
    lines = sum(1 for _ in file)
if stored != lines:
    sys.exit(f"topic {topic} has {stored} messages, not {lines}: delete it and run again")
print(lines)
