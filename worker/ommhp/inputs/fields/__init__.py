"""What topics and files share: finding the fields of an event, and the rules for their values."""
