"""Finding the channels among a file's variables."""
