"""Inter coding: coding a report against the reference that its stream keeps."""
