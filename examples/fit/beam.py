"""A design: the heights, in metres, of the 20 segments of the lightest steel cantilever that carries 5 tonnes.

    bfml minimize --hf "python3 beam.py" --lf "python3 beam.py coarse" --lf-cost 0.005 --persistent \
        --dim 20 --x0 0.3 --lower 0.05 --upper 1 --constraints 21 --budget 15

It prints the mass, then the sag and each segment's stress as shares of their limits, less 1.
The coarse model leaves out shear and the beam's own weight.
"""

import math
import sys

LENGTH, WIDTH, LOAD = 6.0, 0.05, 5e4
DENSITY, MODULUS = 7850, 2e11
MOST_STRESS, MOST_SAG = 1.4e8, 0.033


def outputs(heights: list[float], coarse: bool) -> list[float]:
    """The heights run from the tip to the wall."""
    length = LENGTH / len(heights)
    shear, moment, mass, sag, stresses = LOAD, 0.0, 0.0, 0.0, []
    for i, height in enumerate(heights):
        area = WIDTH * height
        weight = 0 if coarse else 9.81 * DENSITY * area * length
        mass += DENSITY * area * length
        sag += (moment + shear * length / 2) * (i + 0.5) * length**2 * 12 / (MODULUS * area * height**2)
        sag += 0 if coarse else 3.12 * shear * length / (MODULUS * area)
        moment += (shear + weight / 2) * length
        shear += weight
        stresses.append(math.hypot(6 * moment / (area * height), 0 if coarse else 1.7 * shear / area))
    return [mass, sag / MOST_SAG - 1, *(stress / MOST_STRESS - 1 for stress in stresses)]


for line in sys.stdin:
    print(*outputs([float(word) for word in line.split()], "coarse" in sys.argv), flush=True)
