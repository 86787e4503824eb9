"""Exactly-once state: the transaction, the journal, checkpoints, restoring and resetting."""
