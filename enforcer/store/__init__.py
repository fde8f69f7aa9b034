"""Redis holds the truth: records, the commit, the outbox, timers and history."""
