"""The `path` model: a wave marched along a forest and a ground that change. docs/paths.md gives the method."""
