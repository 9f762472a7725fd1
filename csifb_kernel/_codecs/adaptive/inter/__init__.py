"""Inter prediction: coding a report against the reference that its stream keeps."""
