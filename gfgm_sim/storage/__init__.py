"""Writing to disk, so that a failure leaves what was there whole."""
