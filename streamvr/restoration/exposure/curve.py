"""The tone curve that lifts the dark levels, and what it does to colour. Levels are on a scale of 1."""

import numpy as np

STRAIGHT = 0.3  # this share of the curve is a straight line, so that bright levels stay apart
TINT, MOST_GROWTH = 0.85, 3.0  # colour grows by this share of what brightness does, up to a limit
VIVID = 0.055  # a colour this saturated grows only half as much, or a dark picture's casts would glare
COLOUR_FROM = 0.008, 0.05  # between these levels, colour rises above its own noise
COLOUR_NOISE = 0.003


def factor(level: np.ndarray, lift: float) -> np.ndarray:
    """What a level is multiplied by: `lift` at black, and 1 at white."""
    steep = (lift - STRAIGHT) / (1 - STRAIGHT)
    return STRAIGHT + (1 - STRAIGHT) * steep / np.sqrt(1 + (steep * steep - 1) * level.clip(0, 1) ** 2)


def slope(level: np.ndarray, lift: float) -> np.ndarray:
    """What the curve multiplies small differences by."""
    steep = (lift - STRAIGHT) / (1 - STRAIGHT)
    spread = 1 + (steep * steep - 1) * level.clip(0, 1) ** 2
    return STRAIGHT + (1 - STRAIGHT) * steep / (spread * np.sqrt(spread))


def cleaning(lift: float) -> float:
    """How far shadows are cleaned, from 0 to 1: a picture that is hardly lifted is hardly changed."""
    return min((lift - 1) / 1.5, 1)


def colour_factor(level: np.ndarray, saturation: np.ndarray, lift: float) -> np.ndarray:
    """What chroma is multiplied by. `saturation` is its distance from grey."""
    growth = np.minimum(TINT * (factor(level, lift) - 1), MOST_GROWTH)
    lit = ((level - COLOUR_FROM[0]) / (COLOUR_FROM[1] - COLOUR_FROM[0])).clip(0, 1)
    trust = lit * saturation**2 / (saturation**2 + COLOUR_NOISE**2)
    return (1 + growth / (1 + (saturation / VIVID) ** 2)) * (1 - cleaning(lift) * (1 - trust))
