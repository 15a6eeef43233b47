"""Routes that label samples, train models and classify with them."""
