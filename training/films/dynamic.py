"""Backgrounds that never keep still: leaves, water, hot air, clouds, flags, curtains, machines and clocks."""

from __future__ import annotations

import math

import cv2
import numpy as np

from .backgrounds import mottled
from .chance import Array, chance, either, gauss, generator, integer, normal, scale, uniform, wander
from .film import UNSCORED, Effect, Film
from .textures import (
    Flow,
    band,
    blur,
    bumps,
    chroma,
    colour,
    coordinates,
    flat,
    fractal,
    glow,
    mix,
    rectangle,
    region,
    three,
)


def _gusts(film: Film) -> Array:
    gusts: Array = np.exp(wander(film.length, scale(10, 60)) * either(0, 0.3, 0.6)).clip(0, 2.5)
    return gusts


def _warp(film: Film, where: Array, grain: float, reach: float, churn: float, bends: Array | None = None) -> Effect:
    """`bends` moves it all as one in each frame, in units of `reach`."""
    film.is_dynamic |= cv2.dilate(where, np.ones((5, 5), np.uint8)) > 0.05
    flow, (x, y), gusts = Flow(film.size, grain, scale(0.1, 2), churn), coordinates(film.size), _gusts(film)
    bend = wander(film.length, scale(4, 40)) * either(0, 0, 0.7, 1.5) if bends is None else bends
    across, down = where * reach, where * reach * uniform(0.2, 1)

    def warp(picture: Array, t: int) -> Array:
        field = flow(t) * gusts[t]
        maps = x + across * (field + bend[t]), y + down * cv2.flip(field, -1)
        return cv2.remap(picture, *maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)

    return warp


def sway(film: Film) -> Effect:
    return _warp(film, region(film.size), scale(4, 50), scale(0.3, 3.5), scale(0.04, 0.8))


def shimmer(film: Film) -> Effect:
    where = np.ones(film.size[::-1], np.float32) if chance(0.7) else band(film.size, False)
    return _warp(film, where, scale(3, 14), scale(0.3, 1.8), scale(0.2, 1.5))


def foliage(film: Film, wind: Array | None = None) -> Effect:
    """A crown or long grass, with the sky or the background behind it. `wind` bends it by so many cells."""
    where, grain = region(film.size), scale(1.5, 11)
    leaves = Flow(film.size, grain, 0, 0, either(1, 1, 0.2), uniform(0.2, 0.9))(0)
    cover = ((leaves + 3 * where - uniform(2.6, 3.4)) * scale(1, 6)).clip(0, 1) * (where > 0)
    shades = flat(film.size, colour()) * three(np.exp(0.3 * bumps(film.size, grain)))
    behind, is_sky = flat(film.size, colour()), chance(0.4)
    reach = scale(0.5, 9 if wind is None else 1.5)
    warp = _warp(film, blur(where, 3), scale(8, 80), reach, scale(0.03, 0.6), None if wind is None else wind / reach)
    layer = cv2.merge([*cv2.split(shades), cover.astype(np.float32)])

    def draw(picture: Array, t: int) -> Array:
        moved = warp(layer, t)
        picture = mix(picture, behind, where) if is_sky else picture
        return mix(picture, cv2.cvtColor(moved, cv2.COLOR_BGRA2BGR), cv2.extractChannel(moved, 3))

    return draw


def water(film: Film) -> Effect:
    where = either(band(film.size, False), np.ones(film.size[::-1], np.float32), region(film.size))
    film.is_dynamic |= where > 0.05
    stretch, grain = scale(1.5, 7), scale(1.2, 9)
    ripples = Flow(film.size, grain, scale(0.2, 3), scale(0.05, 1.0), stretch, uniform(0.1, 0.8))
    swell = Flow(film.size, grain * scale(2, 6), scale(0.2, 2), scale(0.02, 0.2), stretch, uniform(0.2, 0.9))
    strength, swelling = scale(4, 35) * np.exp(0.3 * bumps(film.size, 70)), scale(1, 20)
    surface = flat(film.size, colour() * 0.7 + 35) + three(bumps(film.size, 80)) * uniform(0, 15)
    opacity, hue = where * either(1, 1, uniform(0, 1)), flat(film.size, 1 + 0.12 * normal(3))
    glints, foam, skew = uniform(1.6, 3) if chance(0.3) else 0, uniform(0, 1.5) if chance(0.35) else 0, gauss(0, 0.25)
    white, sharpness, tide = uniform(30, 150), scale(0.8, 4), wander(film.length, 50) * either(0, 0.5)

    def draw(picture: Array, t: int) -> Array:
        fine, coarse = ripples(t), swell(t)
        waves = strength * fine * (1 + skew * fine) + swelling * coarse
        if glints:
            waves += ((fine - glints) * 400).clip(0, 200)
        if foam:
            waves += white * ((coarse + 0.3 * fine + tide[t] - foam) * sharpness).clip(0, 1)
        rippled: Array = mix(picture, surface, opacity) + three(waves * where) * hue
        return rippled

    return draw


def clouds(film: Film, speed: float | None = None) -> Effect:
    """In a sky, or as steam before the scene."""
    is_sky = chance(0.75)
    where = band(film.size, True) if is_sky else blur(region(film.size), 6) * uniform(0.2, 0.6)
    if is_sky:
        where = either(where, where, (where > 0.5).astype(np.float32), np.ones_like(where))
    film.is_dynamic |= where > 0.02
    # In a time-lapse they race.
    speed, churn = speed or either(scale(0.04, 1.5), scale(0.8, 6)), scale(0.002, 0.05)
    flow = Flow(film.size, scale(9, 70), speed, churn, either(1, scale(1, 3)), uniform(-0.6, 0.9))
    blue = np.array([uniform(200, 255), uniform(150, 220), uniform(100, 200)]) * uniform(0.6, 1)
    sky, cloud = flat(film.size, blue), flat(film.size, np.full(3, either(uniform(130, 255), uniform(235, 275))))
    level, sharpness, shading = uniform(-0.8, 0.8), scale(0.4, 2.5), uniform(0, 30)

    def draw(picture: Array, t: int) -> Array:
        depth = flow(t) - level
        cover = (depth * sharpness).clip(0, 1)
        if not is_sky:
            return mix(picture, cloud, cover * where)
        return mix(picture, mix(sky, cloud - three(depth.clip(0) * shading), cover), where)

    return draw


def _spot(film: Film, width: float, height: float) -> Array:
    where = rectangle(film.size, width, height)
    film.is_dynamic |= cv2.dilate(where, np.ones((5, 5), np.uint8)) > 0
    return where


def flag(film: Film) -> Effect:
    """Something small that flaps about one place, and may begin to do so only later."""
    width, height = scale(3, 16), scale(4, 20)
    cloth, fill, reach = rectangle(film.size, width, height), mottled(film.size), uniform(0.3, 1.3) * width + 1
    place = cv2.dilate(cloth, np.ones((int(reach) + 5, int(3 * reach) + 5), np.uint8)) > 0
    film.is_dynamic |= place
    cloth = blur(cloth, either(0, 0.6, 1))
    beat, spin, start = uniform(0.6, 1.6), either(0, uniform(0, 0.4)), either(0, *[film.training + 2] * 3)
    # Until it has flapped for a while, it may as well be an object.
    if start:
        film.labels[start : start + max(40, int(2.5 * film.rate)), place] = UNSCORED
    sways = np.sin(beat * np.arange(film.length) + wander(film.length, 8))

    def draw(picture: Array, t: int) -> Array:
        move = np.array([[1, 0, reach * sways[t]], [0, 1, spin * reach * sways[t - 2]]])
        return mix(picture, fill, cv2.warpAffine(cloth, move, film.size)) if t >= start else picture

    return draw


def banner(film: Film) -> Effect:
    """A large flag or a sheet on a line. Folds run along it, and its free end flaps."""
    width, height = scale(25, 110), scale(20, 70)
    cloth, (x, y) = rectangle(film.size, width, height), coordinates(film.size)
    stripes = (either(x, y) // scale(4, 25) % 2).astype(np.float32)
    layer = np.dstack([mix(flat(film.size, colour()), mottled(film.size), stripes), blur(cloth, 0.6)])
    freedom = ((x - x[cloth > 0].min(initial=film.size[0])) / width).clip(0, 1.2)
    reach = freedom * height * uniform(0.08, 0.3)
    film.is_dynamic |= cv2.dilate(cloth, np.ones((int(height), int(height)), np.uint8)) > 0
    folds, depth = Flow(film.size, width * scale(0.2, 0.6), scale(0.7, 5), scale(0.05, 0.4), 0.5), uniform(0.05, 0.25)

    def draw(picture: Array, t: int) -> Array:
        wave = folds(t)
        moved = cv2.remap(layer, x + 0.5 * reach * cv2.flip(wave, 0), y + reach * wave, cv2.INTER_LINEAR)
        return mix(picture, moved[..., :3] * three(1 + depth * wave), moved[..., 3])

    return draw


def drapes(film: Film) -> Effect:
    """A curtain or the slats of a blind. They swing from a rail, and what is behind them shows in the gaps."""
    cloth, (x, y), pitch = rectangle(film.size, scale(40, 200), scale(70, 200)), coordinates(film.size), scale(4, 16)
    folds = np.tile(bumps((film.size[0], 1), pitch), (film.size[1], 1))
    across = (x / pitch + 0.15 * folds) % 1
    gaps = (across < either(0, 0.1, uniform(0.1, 0.35))) * (folds > uniform(-2, 1)) * uniform(0.3, 1)
    shades = flat(film.size, colour() * 0.7 + 50) * three(np.exp(scale(0.02, 0.2) * (folds + 2 * across - 1)))
    layer = np.dstack([blur(shades, 0.6), blur((cloth * (1 - gaps)).astype(np.float32), 0.6)])
    window, glass = flat(film.size, colour()), cv2.erode(cloth, np.ones((1, 15), np.uint8)) * either(0, 1)
    reach = ((y - y[cloth > 0].min(initial=film.size[1])) / 100).clip(0, 1.2) * scale(1.5, 7)
    film.is_dynamic |= cv2.dilate(cloth, np.ones((5, 5 + 8 * math.ceil(reach.max())), np.uint8)) > 0
    swing, turn = (Flow(film.size, scale(6, 50), scale(0.05, 0.5), scale(0.03, 0.25), 0.1) for _ in range(2))
    bend, gusts, depth = wander(film.length, scale(6, 30)), _gusts(film), scale(0.02, 0.15)

    def draw(picture: Array, t: int) -> Array:
        aside = reach * float(gusts[t]) * (0.6 * swing(t)[:1] + float(bend[t]))
        moved = cv2.remap(layer, x + aside, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
        return mix(mix(picture, window, glass), moved[..., :3] * three(1 + depth * turn(t)), moved[..., 3])

    return draw


def machine(film: Film) -> Effect:
    """An escalator, a belt or a rolling screen."""
    where, (x, y) = _spot(film, scale(20, 100), scale(20, 100)), coordinates(film.size)
    turn = either(0, 0, math.pi / 2, uniform(0, math.pi))
    along, period = y * math.cos(turn) + x * math.sin(turn), scale(5, 32)
    speed, duty = either(-1, 1) * scale(0.6, 4), uniform(0.15, 0.6)
    dark, light, softness = flat(film.size, colour()), flat(film.size, colour()), either(0, 0.5, 1)

    def draw(picture: Array, t: int) -> Array:
        steps = ((along + speed * t) % period < duty * period).astype(np.float32)
        return mix(picture, mix(dark, light, blur(steps, softness)), blur(where, softness))

    return draw


def sparkle(film: Film) -> Effect:
    where, grain, rng = region(film.size), (integer(1, 4), integer(1, 3)), generator()
    film.is_dynamic |= where > 0.05
    share, white = scale(0.002, 0.05), flat(film.size, np.full(3, uniform(180, 270)))

    def draw(picture: Array, _: int) -> Array:
        glints = rng.random((film.size[1] // grain[1], film.size[0] // grain[0]), np.float32) < share
        return mix(picture, white, where * cv2.resize(glints.astype(np.float32), film.size, interpolation=0))

    return draw


def blinker(film: Film) -> Effect:
    radius = scale(1.5, 9)
    lamp = (2 * glow(film.size, uniform(0, film.size[0]), uniform(0, film.size[1]), radius, radius)).clip(0, 1)
    film.is_dynamic |= lamp > 0.02
    light, period = three(lamp) * (colour() + 60), scale(4, 25)
    return lambda picture, t: picture + light if t % period < period / 2 else picture


def clock(film: Film) -> Effect:
    size, font = uniform(0.28, 0.8), either(cv2.FONT_HERSHEY_SIMPLEX, cv2.FONT_HERSHEY_DUPLEX)
    pitch, left, base = round(22 * size), integer(-30, film.size[0] - 90), integer(14, film.size[1] - 2)
    inks = either([(0, 3), (255, 1)], [(255, 1)], [(255, 2)], [(0, 1)], [(0, 4), (240, 2)])
    tick, first = either(1, 5, 10, 15, 25, 30), integer(0, 86_399) // 10 * 10 + either(7, 8, 9)
    film.is_dynamic[max(base - 2 * pitch, 0) : base + 5, max(left - 3, 0) : max(left + 9 * pitch, 0)] = True

    def draw(picture: Array, t: int) -> Array:
        seconds, shown = first + t // tick, cv2.convertScaleAbs(picture)
        text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        for ink, thickness in inks:
            for k, letter in enumerate(text):
                cv2.putText(shown, letter, (left + k * pitch, base), font, size, (ink,) * 3, thickness, cv2.LINE_AA)
        return shown.astype(np.float32)

    return draw


def display(film: Film) -> Effect:
    """A few digits or signs, which change all at once."""
    size, tick = (integer(5, 26), integer(6, 14)), either(5, 10, 15, 25, 25)
    where, grain, first = _spot(film, *size), either(1, 2, 2), integer(0, 24)
    dark, light = (flat(film.size, np.full(3, level)) for level in (uniform(0, 60), uniform(170, 255)))
    coarse = film.size[1] // grain, film.size[0] // grain
    inks = [cv2.resize((normal(*coarse) > 0).astype(np.float32), film.size, interpolation=0) for _ in range(10)]
    return lambda picture, t: mix(picture, mix(dark, light, inks[(first + t) // tick % 10]), where)


def thread(film: Film) -> Effect:
    """A web or a wire near the lens."""
    fixed = integer(0, film.size[0]), either(0, film.size[1])
    ends = np.array([either(0, film.size[0]), integer(0, film.size[1])]) + np.outer(
        wander(film.length, scale(3, 20)), normal(2) * scale(3, 25)
    )
    level, softness, thickness = either(1, 1, 1, 1, -0.5) * scale(40, 220), scale(0.7, 2.5), integer(1, 3)

    def draw(picture: Array, t: int) -> Array:
        line = cv2.line(np.zeros(film.size[::-1], np.float32), fixed, ends[t].astype(int).tolist(), 1, thickness)
        line = blur(line, softness)
        film.is_dynamic |= line > 0.02
        lit: Array = picture + three(line * level)
        return lit

    return draw


def rain(film: Film) -> Effect:
    film.is_dynamic[:] = True
    drops, slant, length, softness = scale(1, 40), gauss(0, 0.2), scale(5, 42), scale(0.5, 1.2)
    level, start, rng = scale(25, 160), either(0, integer(0, film.length - 1)), generator()

    def draw(picture: Array, t: int) -> Array:
        streaks = np.zeros(film.size[::-1], np.float32)
        for _ in range(rng.poisson(drops * 15 / (length + 10)) if t >= start else 0):
            x, y, fall = integer(0, film.size[0]), integer(-10, film.size[1]), length * uniform(0.5, 1.6)
            cv2.line(
                streaks, (x, y), (round(x + slant * fall), round(y + fall)), level * uniform(0.3, 1), either(1, 1, 2)
            )
        wet: Array = picture + three(blur(streaks, softness))
        return wet

    return draw


def snow(film: Film) -> Effect:
    film.is_dynamic[:] = True
    rng, count = generator(), round(scale(25, 250))
    starts, nearness = rng.uniform(0, film.size, (count, 2)), rng.random(count) ** 2
    speeds = np.outer(scale(0.8, 6) * (1 + 1.5 * nearness), (gauss(0, 0.4), 1))
    radii, phases = (nearness * uniform(1, 2.6) + uniform(0.3, 1)).astype(int).tolist(), rng.uniform(0, 7, count)
    white, opacity = flat(film.size, np.full(3, uniform(190, 255))), uniform(0.4, 1)
    flutter, softness = uniform(0, 4), scale(0.5, 1.3)

    def draw(picture: Array, t: int) -> Array:
        cover = np.zeros(film.size[::-1], np.float32)
        places = (starts + speeds * t + np.outer(np.sin(phases + t / 7), (flutter, 0))) % film.size
        for place, radius in zip(places.astype(int).tolist(), radii):
            cv2.circle(cover, place, radius, opacity, -1)
        return mix(picture, white, blur(cover, softness))

    return draw


def poor_start(film: Film) -> Effect:
    """A starved codec takes some frames to make its first picture sharp."""
    frames, side, is_blocky = integer(2, max(2, film.training // 4)), either(4, 8, 16), chance(0.6)
    film.starts_badly, film.labels[:frames] = True, UNSCORED

    def draw(picture: Array, t: int) -> Array:
        if t >= frames:
            return picture
        coarse = cv2.resize(picture, None, fx=1 / side, fy=1 / side, interpolation=cv2.INTER_LINEAR)
        return cv2.resize(coarse, film.size, interpolation=cv2.INTER_NEAREST if is_blocky else cv2.INTER_LINEAR)

    return draw


def stain(film: Film) -> Effect:
    """A faint patch that stays, as a codec leaves behind an object, or a drop on the lens."""
    film.is_relit = True
    where = blur(rectangle(film.size, scale(6, 24), scale(6, 24)), scale(0.3, 3))
    patch = three(where * (1 + either(0, 0.3) * fractal(film.size, 6, 0.5))) * chroma(uniform(5, 32))
    start = integer(0, film.length - 1)
    return lambda picture, t: (picture + patch).astype(np.float32) if t >= start else picture
