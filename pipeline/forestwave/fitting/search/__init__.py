"""The global search for the forests that fit."""
