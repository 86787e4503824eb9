"""The steps from the text of a config file to checked settings."""
