"""Learn online which actors behave alike, with a mixture of multivariate Hawkes processes."""
