"""Networks and their exact, event-driven simulation."""
