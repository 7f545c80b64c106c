"""Study files for the tests of runs."""

#: Small, with every kind of value that is hard to store.
AWKWARD = """title = "=Forêt <b> $x$"
quantities = ["basic_loss_db", "e_field", "radio_loss_db"]

[parameters]
preset = ["four-layer", "thailand"]
frequency_mhz = 30
s_over_h = [0, 1, inf]
distance_m = [100, 1000]
tx_height_m = [0, 3]
rx_height_m = "tx_height_m"
polarization = ["vertical", "horizontal"]
"""

#: 24 chunks that take long enough to be interrupted.
SLOW = """[parameters]
preset = "four-layer"
frequency_mhz = { from = 100, to = 250, count = 24 }
canopy_permittivity = { from = 1.05, to = 1.4, count = 1200 }
distance_m = [100, 300, 1000]
tx_height_m = 3
rx_height_m = [2, 12]
"""
