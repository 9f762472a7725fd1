"""What is coded of an estimate: the whole channel, or a precoder. `channel.py` describes their methods."""
