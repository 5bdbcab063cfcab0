"""What all readers and writers share: source names, safe writing and saved objects."""
