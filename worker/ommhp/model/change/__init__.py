"""Tests of change: in a cluster's parameters, and in how often actors move."""
