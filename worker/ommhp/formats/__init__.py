"""Records and files to events; messages to bytes."""
