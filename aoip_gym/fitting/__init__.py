"""From logs of latencies and deliveries to a network."""
