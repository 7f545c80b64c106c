"""The scalar Green's functions at one panel of wavenumbers: every coefficient of [4.13] from one recursion.

The interfaces and the antennas cut the stack into segments; the cuts are called stations. At each station, `below` and
`above` are the admittances ±wψ′/ψ of the solutions that decay downwards and upwards. Then g(z, z) = 1/(below + above),
and g shrinks by one `transfer` factor for each segment between the two antennas. Only decaying exponentials appear.
"""

from typing import NamedTuple

import numpy as np

from forestwave.physics.jit import compiled, leaf
from forestwave.physics.lanes import WIDTH, Lanes, exp, inverse, load, sqrt, store
from forestwave.physics.terms import MODE, POWER, RX_SLOPE, TE, TM, TX_SLOPE

# What `Stack.state` holds for each mode, by layer, segment or station.
GAMMA, DECAY, TRANSFER, BELOW, ABOVE, DIAGONAL = range(6)


class Stack(NamedTuple):
    """One medium cut at its stations, with room to work. Lengths are in units of 1/k₀."""

    horizontal: np.ndarray  # permittivity by layer, upwards from the ground
    vertical: np.ndarray
    layer: np.ndarray  # by segment
    thickness: np.ndarray
    interfaces: np.ndarray  # stations
    tx: np.ndarray  # station, by pair of antennas
    rx: np.ndarray
    terms: np.ndarray
    factors: np.ndarray  # [term, pair]
    modes: int  # 1 where TM is enough
    state: np.ndarray  # lanes [what, mode, index]
    paired: np.ndarray  # lanes [mode, pair]: g between the two antennas


@compiled
def cut_stack(
    k0: float,
    tops: np.ndarray,
    horizontal: np.ndarray,
    vertical: np.ndarray,
    heights: np.ndarray,
    tx: np.ndarray,
    rx: np.ndarray,
    terms: np.ndarray,
    factors: np.ndarray,
) -> Stack:
    """Merge the interfaces with the sorted `heights`, which `tx` and `rx` index."""
    most = len(tops) + len(heights)
    layer, thickness = np.empty(most, np.int64), np.empty(most)
    interfaces, station_of = np.empty(len(tops), np.int64), np.empty(len(heights), np.int64)
    z = min(0.0, heights[0])
    station = top = height = 0
    while top < len(tops) or height < len(heights):
        at_interface = height == len(heights) or (top < len(tops) and tops[top] < heights[height])
        following = tops[top] if at_interface else heights[height]
        if following > z:
            layer[station], thickness[station] = top, (following - z) * k0
            station, z = station + 1, following
        if at_interface:
            interfaces[top] = station
            top += 1
        else:
            station_of[height] = station
            height += 1

    tx_station, rx_station = np.empty(len(tx), np.int64), np.empty(len(tx), np.int64)
    for pair in range(len(tx)):
        tx_station[pair], rx_station[pair] = station_of[tx[pair]], station_of[rx[pair]]
    modes = 1
    for term in range(len(terms)):
        modes = max(modes, terms[term, MODE] + 1)
    state, paired = np.empty((6, 2, most + 1, 2, WIDTH)), np.empty((2, len(tx), 2, WIDTH))
    return Stack(
        horizontal, vertical, layer[:station], thickness[:station], interfaces,
        tx_station, rx_station, terms, factors, modes, state, paired,
    )  # fmt: skip


@leaf
def solve_stations(stack: Stack, offset: Lanes) -> None:
    """Fill `stack.state` at λ = 1 + offset. The offset keeps its precision next to the air's branch point."""
    state, segments, air = stack.state, len(stack.layer), len(stack.horizontal) - 1
    excess = offset * (offset + 2)  # λ² − 1
    for layer in range(air + 1):
        permittivity = stack.horizontal[layer]
        gamma = sqrt(excess + (1 - permittivity))
        store(state, (GAMMA, TE, layer, 0), gamma)
        if stack.vertical[layer] != permittivity:
            gamma = sqrt((excess + (1 - stack.vertical[layer])) * (permittivity / stack.vertical[layer]))
        store(state, (GAMMA, TM, layer, 0), gamma)
    for segment in range(segments):
        layer = stack.layer[segment]
        decay = exp(load(state, (GAMMA, TM, layer, 0)) * -stack.thickness[segment])
        store(state, (DECAY, TM, segment, 0), decay)
        if stack.modes == 2 and stack.vertical[layer] != stack.horizontal[layer]:
            decay = exp(load(state, (GAMMA, TE, layer, 0)) * -stack.thickness[segment])
        store(state, (DECAY, TE, segment, 0), decay)
    for layer in range(air):  # From here on GAMMA holds each layer's own admittance, wγ.
        permittivity = stack.horizontal[layer]
        w = permittivity.conjugate() * (1 / (permittivity.real**2 + permittivity.imag**2))
        store(state, (GAMMA, TM, layer, 0), load(state, (GAMMA, TM, layer, 0)) * w)

    for mode in range(stack.modes):
        below, above = load(state, (GAMMA, mode, 0, 0)), load(state, (GAMMA, mode, air, 0))
        store(state, (BELOW, mode, 0, 0), below)
        store(state, (ABOVE, mode, segments, 0), above)
        for rising in range(segments):
            own, decay = load(state, (GAMMA, mode, stack.layer[rising], 0)), load(state, (DECAY, mode, rising, 0))
            plus, minus = 1 + decay * decay, 1 - decay * decay
            share = own * inverse(own * plus + below * minus)
            below = share * (below * plus + own * minus)
            store(state, (TRANSFER, mode, rising, 0), share * decay * 2)
            store(state, (BELOW, mode, rising + 1, 0), below)

            falling = segments - 1 - rising
            own, decay = load(state, (GAMMA, mode, stack.layer[falling], 0)), load(state, (DECAY, mode, falling, 0))
            plus, minus = 1 + decay * decay, 1 - decay * decay
            above = own * inverse(own * plus + above * minus) * (above * plus + own * minus)
            store(state, (ABOVE, mode, falling, 0), above)
        for station in range(segments + 1):
            total = load(state, (BELOW, mode, station, 0)) + load(state, (ABOVE, mode, station, 0))
            store(state, (DIAGONAL, mode, station, 0), inverse(total))


@leaf
def fill_integrands(stack: Stack, wavenumber: Lanes, out: np.ndarray, panel: int) -> None:
    """Write all but the Bessel function of every term to the lanes out[term, pair, panel], after `solve_stations`."""
    state = stack.state
    for mode in range(stack.modes):
        # Pairs come sorted by their upper antenna, then downwards, so each continues the product of the one before.
        start = reached = -1
        g = wavenumber
        for pair in range(len(stack.tx)):
            lower, upper = min(stack.tx[pair], stack.rx[pair]), max(stack.tx[pair], stack.rx[pair])
            if upper != start or lower > reached:
                g = load(state, (DIAGONAL, mode, upper, 0))
                start = reached = upper
            while reached > lower:
                reached -= 1
                g = g * load(state, (TRANSFER, mode, reached, 0))
            store(stack.paired, (mode, pair, 0), g)

    for term in range(len(stack.terms)):
        mode, power = stack.terms[term, MODE], wavenumber
        for _ in range(stack.terms[term, POWER]):
            power = power * wavenumber
        for pair in range(len(stack.tx)):
            tx, rx = stack.tx[pair], stack.rx[pair]
            g, factor = load(stack.paired, (mode, pair, 0)) * power, stack.factors[term, pair]
            if stack.terms[term, RX_SLOPE]:
                g = g * load(state, (ABOVE if rx >= tx else BELOW, mode, rx, 0))
                factor = -factor if rx >= tx else factor
            if stack.terms[term, TX_SLOPE]:
                g = g * load(state, (BELOW if rx >= tx else ABOVE, mode, tx, 0))
                factor = factor if rx >= tx else -factor
            store(out, (term, pair, panel, 0), g * factor)
