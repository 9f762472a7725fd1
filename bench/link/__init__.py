"""What a network gains from each kind of feedback, on a link that Sionna simulates."""
