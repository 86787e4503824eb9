"""The part of scale-out that needs no Kafka: splitting the state, and keeping shards in step."""
