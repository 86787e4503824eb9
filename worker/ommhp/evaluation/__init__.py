"""What `ommhp evaluate` measures: how far the forecasts and the clusters hold on a file."""
