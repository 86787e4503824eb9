"""The worker loop, its transactions, and restoring from Kafka."""
