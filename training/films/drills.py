"""Films of objects that are easily taken for rain, snow, light, waves or shadows, and of the reverse."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from . import backgrounds, dynamic, light
from .chance import chance, either, integer, one_of, scale, uniform
from .film import RATES, Film, Size
from .library import Library
from .objects import Contact, Sun, screen, streak, swarm, traffic, visitor
from .stage import Stage
from .textures import fractal, three

Drills = dict[Callable[[Library, Size], Stage], float]


def _short(size: Size) -> Film:
    training = integer(12, 30)
    return Film(size, training + integer(35, 60), one_of(RATES), training)


def _long(size: Size) -> Film:
    """Long enough for objects to have been everywhere, so that no place looks quiet."""
    training = integer(40, 130)
    return Film(size, training + integer(10, 60), either(15, 25, 30), training)


def streaks(library: Library, size: Size) -> Stage:
    film, background = _short(size), either(backgrounds.night_sky, backgrounds.night_sky, backgrounds.plain)(size)
    return Stage(film, background, [], [], [streak(film, background) for _ in range(integer(10, 18))])


def multitude(library: Library, size: Size) -> Stage:
    film, background = _long(size), 0.7 * backgrounds.plain(size) + uniform(0, 90)
    return Stage(film, background, [], [], swarm(film, library, background, "dense"))


def cells(library: Library, size: Size) -> Stage:
    film, background = _long(size), backgrounds.plain(size) * uniform(0.2, 0.6)
    return Stage(film, background, [], [], swarm(film, library, background, "glowing"))


def shoal(library: Library, size: Size) -> Stage:
    film, background = _long(size), 0.35 * backgrounds.plain(size) + uniform(60, 160)
    # The wall of a tank.
    background[:, : integer(0, 25)] *= either(1, uniform(0.1, 0.4))
    return Stage(film, background, [], [], swarm(film, library, background, "dark"))


def busy_road(library: Library, size: Size) -> Stage:
    film, background = _long(size), backgrounds.still(library, size)
    return Stage(film, background, [], [], traffic(film, library, background, 0.6))


def wide(library: Library, size: Size) -> Stage:
    film = _short(size)
    return Stage(film, backgrounds.still(library, size), [], [], [screen(film, library)])


def _visitors(library: Library, film: Film, rests: float) -> Stage:
    """Often on a rough ground, against which a smooth object has the least outline."""
    background = backgrounds.still(library, film.size)
    if chance(0.5):
        background = 0.3 * background + uniform(50, 120) + three(fractal(film.size, scale(4, 30), 0.7)) * scale(8, 25)
    visitors = [visitor(film, library, background, scale(25, 100), rests, 0.65) for _ in range(integer(2, 3))]
    return Stage(film, background, [], [], visitors)


def shadowed(library: Library, size: Size) -> Stage:
    return replace(_visitors(library, _short(size), 0.35), sun=replace(Sun.random(), softness=scale(0.2, 0.8)))


def resting(library: Library, size: Size) -> Stage:
    """At rest, an object is easily taken for a ghost."""
    return replace(_visitors(library, _short(size), 0.9), contact=Contact.random() if chance(0.2) else None)


def lamplit(library: Library, size: Size) -> Stage:
    """Objects that are in view as the light changes."""
    film = _short(size)
    film.is_relit, lamp = True, light.lamp(film)
    return replace(_visitors(library, film, 0.5), before=[lamp])


def beside_motion(library: Library, size: Size) -> Stage:
    stage = _visitors(library, _long(size), 0.2)
    effect = one_of(
        [dynamic.sparkle, dynamic.clock, dynamic.water, dynamic.foliage, dynamic.machine], [1.5, 3, 1, 1, 3.5]
    )
    return replace(stage, behind=[effect(stage.film)])


def faint(library: Library, size: Size) -> Stage:
    """They let the background show, as a patch of light does, but they move."""
    stage = _visitors(library, _short(size), 0)
    stage.objects = [obj for obj in stage.objects if np.ptp(obj.places[:, 0]) > 0.7 * stage.film.length]
    for obj in stage.objects:
        obj.opacity = uniform(0.2, 0.4)
    return stage


def rising_wind(library: Library, size: Size) -> Stage:
    training = integer(30, 60)
    film = Film(size, training + integer(90, 170), either(15, 25, 30), training)
    times = np.arange(film.length) - training
    wind = (times / uniform(10, 40)).clip(0, 1) * uniform(4, 10) * np.sin(times / scale(12, 50) + uniform(0, 7))
    return Stage(film, backgrounds.still(library, size), [dynamic.foliage(film, wind.astype(np.float32))], [])


def lamps(library: Library, size: Size) -> Stage:
    """Patches of light whose outlines are as sharp as an object's."""
    film = _short(size)
    film.is_relit = True
    pools = [light.pool(film, scale(0.1, 1)) for _ in range(either(1, 1, 2))]
    return Stage(film, backgrounds.still(library, size), [], pools)


def sky(library: Library, size: Size) -> Stage:
    """Clouds in a time-lapse, with nothing before them."""
    film = _long(size)
    return Stage(film, backgrounds.still(library, size), [dynamic.clouds(film, scale(1, 5))], [])


DRILLS: Drills = {
    streaks: 1.6,
    multitude: 3,
    cells: 2,
    shoal: 5,
    busy_road: 2.5,
    wide: 3,
    shadowed: 1.8,
    resting: 3.5,
    lamplit: 1.7,
    beside_motion: 5.5,
    faint: 0.8,
    rising_wind: 1.3,
    lamps: 1.2,
    sky: 3,
}
# These have nothing but outline, so the matte could trim them away.
SLENDER: Drills = {streaks: 2.5, shoal: 4, multitude: 0.5}
