"""Open and check what every map tool starts from: dated maps, their classes, drivers and masks."""
