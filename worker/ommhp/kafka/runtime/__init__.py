"""What a worker runs: group membership, a task for each piece of state, and their loops."""
