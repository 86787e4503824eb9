"""Thin layers over the Kafka client: connections, topics, offsets, errors and large values."""
