"""The learner: the first fit, the live clusters, their reviews, and their messages."""
