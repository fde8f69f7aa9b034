"""From an event to its commit, and from the outbox to the outputs. Every protocol uses this."""
