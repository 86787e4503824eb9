# Aiven, with a service user's certificate. Not run: docs/managed-kafka.md says what it was
# checked against.

kafka:
  bootstrap.servers: ${KAFKA_BOOTSTRAP_SERVERS}
  security.protocol: SSL
  ssl.ca.location: /etc/ommhp/ca.pem  # the project's own authority
  ssl.certificate.location: /etc/ommhp/service.cert
  ssl.key.location: /etc/ommhp/service.key

input:
  topics: [events]
