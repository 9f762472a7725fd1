"""Signal processing that knows nothing of any codec."""
