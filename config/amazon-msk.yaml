# Amazon MSK with IAM. Not run: docs/managed-kafka.md says what it was checked against.
# It needs the msk extra. Credentials come from wherever AWS's own tools would find them.

kafka:
  bootstrap.servers: ${KAFKA_BOOTSTRAP_SERVERS}  # the IAM listener, on port 9098

kafka_token:
  callback: aws-msk
  arguments:
    region: ${AWS_REGION}

input:
  topics: [events]

# For MSK Serverless, if it refuses to keep a topic for ever:
# checkpoint:
#   allow_retention: true
