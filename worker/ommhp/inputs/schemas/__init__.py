"""The bodies of records that need a schema to be read."""
