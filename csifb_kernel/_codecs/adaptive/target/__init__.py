"""What is to be coded: a channel or its layers, with timing, steering and calibration taken out."""
