# Azure Event Hubs, Premium or Dedicated: the lower tiers have no transactions.
# Not run: docs/managed-kafka.md says what it was checked against.

kafka:
  bootstrap.servers: ${EVENT_HUBS_NAMESPACE}.servicebus.windows.net:9093
  security.protocol: SASL_SSL
  sasl.mechanism: PLAIN
  sasl.username: $ConnectionString
  sasl.password: ${EVENT_HUBS_CONNECTION_STRING}
  compression.type: none
  message.max.bytes: 1000000  # a request of over 1,046,528 bytes closes the connection
  metadata.max.age.ms: 180000  # and so do four idle minutes
  connections.max.idle.ms: 180000
  request.timeout.ms: 60000
  session.timeout.ms: 30000
  heartbeat.interval.ms: 3000

input:
  topics: [events]

checkpoint:
  allow_retention: true  # give the internal hubs the longest retention that the tier has
