"""What the product writes: messages as bytes, result files, a first config, and sentences."""
