# Redpanda. Not run: docs/managed-kafka.md says what it was checked against.

kafka:
  bootstrap.servers: ${KAFKA_BOOTSTRAP_SERVERS}
  security.protocol: SASL_SSL
  sasl.mechanism: SCRAM-SHA-256  # a user has one mechanism: this, or SCRAM-SHA-512
  sasl.username: ${KAFKA_USERNAME}
  sasl.password: ${KAFKA_PASSWORD}

input:
  topics: [events]
