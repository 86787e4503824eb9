"""One HTML page that explains a model."""
