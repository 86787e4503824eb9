"""Tests on three brokers with ACLs. They share one cluster, which ends with the last of them."""
