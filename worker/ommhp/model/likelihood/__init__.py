"""From an actor's events to features, likelihoods, beliefs and the sums that are learned from."""
