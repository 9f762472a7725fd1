"""What does a network gain, on a link that Sionna simulates?"""
