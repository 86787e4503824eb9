# Confluent Cloud. Not run: docs/managed-kafka.md says what it was checked against.

kafka:
  bootstrap.servers: ${KAFKA_BOOTSTRAP_SERVERS}
  security.protocol: SASL_SSL
  sasl.mechanism: PLAIN
  sasl.username: ${KAFKA_API_KEY}
  sasl.password: ${KAFKA_API_SECRET}
  session.timeout.ms: 45000  # the default of 6 s is for brokers close by
  heartbeat.interval.ms: 3000

input:
  topics: [events]
