"""Plots of cubes. `layout` decides what goes where, and each kind of plot has a module that draws one panel."""
