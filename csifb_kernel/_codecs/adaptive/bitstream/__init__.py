"""The payload: its header, the scan, the context model and the range coder. All of it is integer."""
