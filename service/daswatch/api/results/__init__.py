"""Routes that read what runs along a stream: samples, pictures, probabilities and logs."""
