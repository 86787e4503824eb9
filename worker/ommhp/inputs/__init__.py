"""Records and files to events."""
