"""The daily or weekly profile of activity."""
