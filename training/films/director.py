"""How often each kind of scene and of fault is filmed."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from . import backgrounds, dynamic, light
from .camera import Camera, starved_night
from .chance import Array, chance, either, integer, one_of, scale
from .drills import DRILLS, Drills
from .film import RATES, Effect, Film
from .library import Library
from .objects import Contact, Object, Sun, close_up, crowd, speck, streak, swarm, traffic, visitor
from .stage import Shot, Stage

Menu = dict[Callable[[Film], Effect], float]

BEHIND_OBJECTS: Menu = {
    dynamic.water: 5,
    dynamic.sway: 3,
    dynamic.foliage: 4.5,
    dynamic.shimmer: 2,
    dynamic.clouds: 6,
    dynamic.flag: 3.5,
    dynamic.banner: 2,
    dynamic.drapes: 3,
    dynamic.display: 2.5,
    dynamic.machine: 1.2,
    dynamic.sparkle: 0.5,
    dynamic.blinker: 0.3,
    dynamic.stain: 1.5,
}
BEFORE_OBJECTS: Menu = {
    dynamic.shimmer: 3,
    dynamic.clock: 3,
    dynamic.rain: 2,
    dynamic.snow: 2,
    dynamic.thread: 5.5,
    dynamic.poor_start: 2.5,
}
LIGHTS: Menu = {
    light.lamp: 7,
    light.sun: 3,
    light.cloud_shadows: 2.5,
    light.pool: 3.5,
    light.dapples: 2.5,
    light.headlights: 3.5,
    light.focus: 1.2,
    light.mains: 0.8,
    light.infrared: 2,
    light.time_lapse: 0.6,
}
# These seldom show in a crop, but make a false event whenever they are missed. The late rounds film them more often.
RARE_FAULTS: Menu = {
    dynamic.thread: 2,
    light.time_lapse: 1.5,
    light.focus: 1.5,
    light.infrared: 2,
    light.lamp: 4,
    light.pool: 2,
    starved_night: 3,
    dynamic.clouds: 4,
    dynamic.drapes: 6,
    dynamic.flag: 1.5,
    dynamic.display: 3,
    light.cloud_shadows: 2,
    dynamic.sparkle: 3,
}
# These show what they are only with time.
SLOW_FAULTS = {dynamic.flag, dynamic.display}
SIZES = [(160, 128), (176, 144), (192, 128), (128, 128)]


def choose(menu: Menu, count: int) -> list[Callable[[Film], Effect]]:
    return [one_of(list(menu), list(menu.values())) for _ in range(count)]


def _cast(film: Film, library: Library, background: Array, is_plain: bool) -> list[Object]:
    if is_plain and chance(0.35 if film.has_ten_bits else 0.04):
        return []
    if chance(0.17 if is_plain else 0.012):
        return [streak(film, background) for _ in range(integer(4, 10))]
    if chance(0.6 if is_plain else 0.06):
        return swarm(film, library, background, "dense" if chance(0.22) else "any")
    if not film.is_filmed and chance(0.08):
        return crowd(film, library)
    if chance(0.2 if is_plain else 0.04):
        return traffic(film, library, background)
    if chance(0.65 if is_plain else 0.04):
        return [speck(film, background) for _ in range(integer(1, 6))]
    if not film.is_filmed and not film.is_relit and film.length > film.training and chance(0.2):
        return [close_up(film, library)]
    count = either(0, 0, 1, 2) if film.is_filmed else either(0, 1, 1, 2, 2, 3, 4, 8)
    usual = either(scale(2.5, 16), scale(12, 60), scale(20, 90), scale(20, 90), scale(50, 220 if count < 3 else 90))
    return [visitor(film, library, background, usual * scale(0.6, 1.5)) for _ in range(count)]


def drill(library: Library, folder: Path, drills: Drills) -> Shot:
    stage = one_of(list(drills), list(drills.values()))(library, one_of(SIZES))
    stage.film.is_drill = True
    return stage.record(Camera(stage.film, False), folder)


def shoot(library: Library, folder: Path, is_late: bool) -> Shot:
    size, is_real, is_plain = one_of(SIZES), chance(0.36), False
    rare = choose(RARE_FAULTS, is_late and not is_real and chance(0.25))
    if is_late and not is_real and not rare and chance(0.62):
        return drill(library, folder, DRILLS)
    if is_real:
        # A sequence with few labels has little to teach.
        weights = [
            0.6 if footage.is_empty else min(len(footage.labelled), 30) ** 0.3 / 2.8 for footage in library.footage
        ]
        film, show = backgrounds.excerpt(one_of(library.footage, weights), size)
        background, behind = show(np.empty(0), 0), [show]
    elif rare:
        training = either(integer(25, 60), integer(25, 60), integer(60, 140))
        rate = either(1 / 60, 1 / 60, 1) if light.time_lapse in rare else either(10, 15, 25, 30)
        rate = one_of(RATES) if dynamic.clouds in rare else rate
        film = Film(size, training + integer(20, 70) + 140 * (rare[0] in SLOW_FAULTS), rate, training)
        background, behind = backgrounds.still(library, size), []
    else:
        is_plain = chance(0.23)
        kinds = choose(BEHIND_OBJECTS, 0 if is_plain else either(0, 0, 0, 1, 1, 1, 2))
        training = either(integer(25, 60), integer(25, 60), integer(25, 60), integer(8, 25), integer(1, 8))
        after = 0 if training > 25 and chance(0.25) else integer(30, either(70, 70, 70, 160))
        after += 110 * bool(SLOW_FAULTS.intersection(kinds))
        # A swarm takes time to have been everywhere.
        after += 90 * (is_plain and chance(0.4))
        film = Film(size, training + after, one_of(RATES), training)
        film.has_ten_bits = chance(0.25 if is_plain else 0.03)
        plain = backgrounds.night_sky if chance(0.15) else backgrounds.plain
        background = plain(size) if is_plain else backgrounds.still(library, size)
        behind = [make(film) for make in kinds]
    is_bare = is_real or is_plain or bool(rare)
    before = [make(film) for make in choose(BEFORE_OBJECTS, chance(0.03 if is_bare else 0.27))]
    lights = [make(film) for make in choose(LIGHTS, film.length > 20 and chance(0.1 if is_bare else 0.37))]
    for make in rare:
        (lights if make in LIGHTS else behind if make in BEHIND_OBJECTS else before).append(make(film))
    film.is_relit |= bool(lights)
    film.is_drill = bool(rare)

    stage = Stage(film, background, behind, before + lights)
    stage.objects = _cast(film, library, stage.scenery(0), is_plain)
    stage.sun = Sun.random() if chance(0.72) and not is_plain else None
    stage.contact = Contact.random() if chance(0.4) and not is_plain else None
    return stage.record(Camera(film, is_real), folder)
