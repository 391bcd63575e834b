"""Reads a topic in batches of 100,000 messages, each with the commit properties that record its offsets."""
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition
from deltalake import CommitProperties, Transaction

BATCH = 100_000


def read_batches(broker, topic, left):
    # librdkafka fetches the next batch on its own thread while this one is written.
    consumer = Consumer({
        "bootstrap.servers": broker, "group.id": "bench", "enable.auto.commit": False,
        "queued.min.messages": 2 * BATCH, "fetch.queue.backoff.ms": 10, "fetch.wait.max.ms": 10,
    })
    partitions = consumer.list_topics(topic).topics[topic].partitions
    consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in partitions])
    while left > 0:
        messages = consumer.consume(min(BATCH, left), timeout=60)
        assert messages, "the topic ended early"
        left -= len(messages)
        positions = consumer.position(consumer.assignment())
        offsets = [Transaction(f"{topic}-{each.partition}", each.offset) for each in positions]
        yield messages, CommitProperties(app_transactions=offsets)
