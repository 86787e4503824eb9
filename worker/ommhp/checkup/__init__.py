"""What `ommhp check` tests. It reads and asks, and changes nothing."""
