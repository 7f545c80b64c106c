"""The `exact` model: the Sommerfeld integrals of chapters 4 and 5, for any number of layers."""
