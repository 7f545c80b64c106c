"""Predictions from all the forests that the data accept, and their test on rows held out."""
