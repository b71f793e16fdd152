"""What uses a backend: predicting, verifying, counting cost, and the accuracy budget."""
