"""The shard: each actor's traces and beliefs, and its assignments."""
