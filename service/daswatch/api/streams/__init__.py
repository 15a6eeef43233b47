"""Routes that create streams, feed them and follow them."""
