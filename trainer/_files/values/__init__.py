"""Numbers that would read without an error, and still not be the channels."""
