"""From a tool's log of latencies or deliveries to a network."""
