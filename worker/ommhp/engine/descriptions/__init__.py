"""Describes each cluster by what its members are seen to do. The fitted model has no say."""
