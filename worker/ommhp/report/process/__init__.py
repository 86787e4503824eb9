"""The process map: a directly-follows graph of a cluster's commonest paths."""
