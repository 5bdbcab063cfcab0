"""Fetch a country's open data from their publishers, and write a study of them."""
