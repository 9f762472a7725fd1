"""From columns to coefficients in the order of their expected size, and back."""
