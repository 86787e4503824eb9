"""What a command needs of the cluster: its rights, its topics and their settings."""
