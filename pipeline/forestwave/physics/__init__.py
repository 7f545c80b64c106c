"""The field of a dipole in a layered forest: arrays in, arrays out.

Nothing here checks its input. Time goes as exp(−iωt). Inside the models every length is multiplied by k₀ and every
wavenumber divided by it, so the air's branch point lies at λ = 1. Numbers in brackets are the thesis's equations.
"""
