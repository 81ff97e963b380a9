"""From seconds to the ticks of a track's clock."""

from fractions import Fraction


def in_ticks(seconds: Fraction, tick: Fraction) -> int:
    """The nearest. It is asked for each packet, and dividing fractions takes five times as long."""
    below = seconds.denominator * tick.numerator
    return (2 * seconds.numerator * tick.denominator + below) // (2 * below)
