"""Plots of cubes, and the files that report a fit."""
