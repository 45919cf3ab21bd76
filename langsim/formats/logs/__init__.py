"""Event logs in files and frames. Each reader makes an `EventTable`, which becomes the Log."""
