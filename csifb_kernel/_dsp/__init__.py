"""Signal processing that the adaptive encoder and the channel predictor share."""
