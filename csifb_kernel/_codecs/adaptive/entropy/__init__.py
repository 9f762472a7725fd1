"""From coefficients to bits, and back."""
