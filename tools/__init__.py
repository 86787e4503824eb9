"""Tools for developing the project. None is installed with it."""
