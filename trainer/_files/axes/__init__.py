"""Working out what each axis of a stored array means."""
