"""What benchmarks of several groups need."""
