"""From a signal to coefficients and back: timing, delay basis, steering, KLTs and denoising."""
