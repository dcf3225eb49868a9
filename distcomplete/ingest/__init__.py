"""From batches of entries to sorted row blocks, in memory or in a store."""
