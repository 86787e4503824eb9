"""Windows, the shard, the learner and their messages. No I/O and no clock."""
