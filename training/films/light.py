"""Light that changes more in some places than in others."""

from __future__ import annotations

import math

import cv2
import numpy as np

from .chance import Array, chance, either, gauss, integer, normal, scale, uniform, wander
from .film import Effect, Film
from .textures import Flow, blur, bumps, coordinates, flat, fractal, glow, polygon, rectangle, three


def _switch(film: Film) -> Array:
    """From 0 to 1 at some time after the start, at once or slowly, and perhaps back again."""
    at = integer(min(film.training, film.length - 12) if chance(0.85) else 5, film.length - 6)
    film.cues.append(at)
    series: Array = ((np.arange(film.length) - at + 1) / either(1, 1, 1, 3, scale(3, 30))).clip(0, 1)
    if chance(0.25):
        series[at + integer(8, 40) :] = 0
    return series


def _between(film: Film, before: Array, after: Array) -> Effect:
    shares = _switch(film)
    return lambda picture, t: picture * cv2.addWeighted(before, 1 - shares[t], after, shares[t], 0)


def _colour_cast(film: Film) -> Array:
    return flat(film.size, np.exp(gauss(0, either(0.01, 0.08)) * np.array([-1, 0, 1]) + 0.02 * normal(3)))


def lamp(film: Film) -> Effect:
    """A floodlight, or the lights of a room."""
    reach = scale(50, 250)
    beam = uniform(0.1, 0.6) + either(uniform(0.4, 1), uniform(0.4, 1), uniform(1, 2.2)) * glow(
        film.size, uniform(0, film.size[0]), uniform(0, film.size[1]), reach, reach * scale(0.6, 1.6)
    )
    dark = scale(0.07, 0.8)
    for _ in range(either(0, 1, 1, 2)):
        beam += (dark * uniform(0.9, 1.3) - beam) * blur(polygon(film.size, scale(10, 45)), scale(0.4, 4))
    if chance(0.3):
        # Light from another side brings out the relief of objects.
        beam *= np.exp(fractal(film.size, scale(8, 40), 0.6) * uniform(0.03, 0.2))
    off, on = flat(film.size, np.full(3, dark)), three(beam) * _colour_cast(film)
    return _between(film, off, on) if chance(0.7) else _between(film, on, off)


def pool(film: Film, softness: float | None = None) -> Effect:
    """A small lamp's light, or the sun through a door."""
    shape = either(polygon(film.size, scale(8, 35)), rectangle(film.size, scale(12, 70), scale(12, 70)))
    lit = three(blur(shape, softness or scale(0.3, 8)))
    lit = lit * (_colour_cast(film) * either(scale(1.15, 2.5), uniform(0.5, 0.85)) - 1)
    return _between(film, np.ones_like(lit), 1 + lit)


def dapples(film: Film) -> Effect:
    """A small lamp behind leaves or a fence lights some patches, and leaves the rest as it was."""
    beam = glow(film.size, uniform(0, film.size[0]), uniform(0, film.size[1]), scale(25, 120), scale(25, 120))
    gaps = ((fractal(film.size, scale(6, 40), 0.5) - gauss(0, 0.5)) * scale(1.5, 12)).clip(0, 1)
    dark = flat(film.size, np.full(3, scale(0.2, 0.8)))
    lit = dark * (1 + three(beam * gaps) * scale(0.4, 4) * _colour_cast(film))
    return _between(film, dark, lit) if chance(0.7) else _between(film, lit, dark)


def sun(film: Film) -> Effect:
    """It comes and goes, and with it the shadows of trees and houses."""
    shade = ((fractal(film.size, scale(10, 80), uniform(0.3, 0.9)) - gauss(0, 0.6)) * scale(1, 10)).clip(0, 1)
    strength = three(uniform(0.2, 0.7) * (uniform(0.3, 0.8) - shade)) * _colour_cast(film) ** 2
    shares = _switch(film) if chance(0.5) else (0.5 + 0.5 * wander(film.length, scale(15, 60))).clip(0, 1)
    creep = normal(2) * either(0, 0.02, 0.08)

    def shine(picture: Array, t: int) -> Array:
        move = np.array([[1, 0, creep[0] * t], [0, 1, creep[1] * t]])
        moved = cv2.warpAffine(strength, move, film.size, borderMode=cv2.BORDER_REFLECT)
        lit: Array = picture * (1 + float(shares[t]) * moved)
        return lit

    return shine


def cloud_shadows(film: Film) -> Effect:
    flow = Flow(film.size, scale(20, 110), scale(0.5, 6), scale(0.005, 0.05), scale(1, 2), uniform(0, 0.4))
    depth, sharpness, level = uniform(0.12, 0.6), scale(0.4, 2), uniform(-0.3, 0.8)
    shares = _switch(film) if chance(0.4) else np.ones(film.length)
    return lambda picture, t: picture * three(1 - float(depth * shares[t]) * ((flow(t) - level) * sharpness).clip(0, 1))


def headlights(film: Film) -> Effect:
    at, speed = integer(film.length // 3, film.length - 1), either(-1, 1) * scale(2, 18)
    y, across, down = uniform(0, film.size[1]), scale(20, 90), scale(12, 60)
    dark, cast, glare = scale(0.15, 0.7), _colour_cast(film) * uniform(0.4, 1.4), either(0, 0, scale(5, 50))
    film.cues.append(at)

    def sweep(picture: Array, t: int) -> Array:
        beam = three(glow(film.size, film.size[0] / 2 + speed * (t - at), y, across, down))
        lit: Array = picture * (dark + beam * cast) + beam * glare
        return lit

    return sweep


def mains(film: Film) -> Effect:
    phases, roll = coordinates(film.size)[1] / scale(4, 35), either(-1, 1) * scale(0.05, 2)
    depth = uniform(0.03, 0.2)
    return lambda picture, t: picture * three(1 + depth * np.sin(phases + roll * t))


def time_lapse(film: Film) -> Effect:
    """Each picture has a light of its own."""
    grain, unevenness, cast = scale(60, 200), uniform(0.02, 0.12), uniform(0, 0.04)

    def light(picture: Array, _: int) -> Array:
        gains = three(np.exp(unevenness * bumps(film.size, grain))) * (np.exp(cast * normal(3)) * uniform(0.6, 1.1))
        lit: Array = picture * gains
        return lit

    return light


def infrared(film: Film) -> Effect:
    """Colours turn into other greys, under the camera's own lamp."""
    shares, weights = _switch(film) > 0, np.array([0.114, 0.587, 0.299]) + 0.5 * normal(3)
    grey = np.tile(weights + (1 - weights.sum()) / 3, (3, 1))
    beam = three(
        0.3 + uniform(0.7, 1.4) * glow(film.size, uniform(0, film.size[0]), uniform(0, film.size[1]), 130, 130)
    )
    # Leaves shine in the infrared.
    greenness = np.array([[-1, 1, 0]] * 3) * either(0, uniform(0.5, 1.5))
    dusk, flash, at = uniform(0.3, 1), uniform(0, 0.9), film.cues[-1]

    def light(picture: Array, t: int) -> Array:
        if not shares[t]:
            return picture * dusk
        shown = cv2.transform(picture, grey) + cv2.transform(picture, greenness).clip(0)
        lit: Array = shown * beam * (1 + flash * math.exp((at - t) / 6))
        return lit

    return light


def focus(film: Film) -> Effect:
    at, span, maximum = either(0, *[integer(0, film.length - 1)] * 4), scale(4, 20), scale(0.8, 4)
    film.cues.append(at)
    return lambda picture, t: blur(picture, maximum * (1 - abs(t - at) / span))
