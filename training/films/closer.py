"""Films for the matte: larger pictures, in which objects have the fine outlines that a grid cannot hold."""

from __future__ import annotations

import math
from pathlib import Path

import cv2
import numpy as np

from . import backgrounds
from .camera import Camera
from .chance import Array, chance, either, gauss, generator, integer, one_of, scale, uniform
from .director import BEHIND_OBJECTS, LIGHTS, choose
from .film import Film
from .library import Library
from .objects import Contact, Object, Sun
from .sprites import any_sprite, box, cut_out, disguised, framework, pierced, poses
from .stage import Shot, Stage
from .textures import blur, chroma, three


def _with_opacity(sprite: Array, opacity: Array) -> Array:
    """The nearest colours go on where the new `opacity` reaches further."""
    is_clear = (sprite[..., 3] < 0.5).astype(np.uint8)
    if is_clear.all():
        return sprite
    nearest = cv2.distanceTransformWithLabels(is_clear, cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL)[1]
    colours = np.where(sprite[..., 3:] > 0.1, sprite[..., :3], sprite[is_clear == 0, :3][nearest.astype(int) - 1])
    return np.dstack([colours, opacity]).astype(np.float32)


def _outlined(sprite: Array) -> Array:
    """A cut-out that was traced pixel by pixel gets a smooth outline, as sharp as a lens draws it."""
    opacity = sprite[..., 3]
    is_partial = ((opacity > 0.05) & (opacity < 0.95)).astype(np.uint8)
    if cv2.erode(is_partial, np.ones((4, 4), np.uint8)).mean() < 0.001:
        opacity = blur((blur(opacity, uniform(0.3, 1.2)) > 0.5).astype(np.float32), uniform(0.4, 0.8))
    return _with_opacity(sprite, opacity)


def _furry(sprite: Array) -> Array:
    """With hairs, each thinner than a pixel, that stand out from its outline."""
    length, opacity, rng = scale(3, 16), sprite[..., 3], generator()
    slopes = np.dstack([cv2.Sobel(blur(opacity, 3), cv2.CV_32F, *order) for order in ((1, 0), (0, 1))])
    rim = np.argwhere((opacity > 0.5) & (blur(opacity, 1.5) < 0.8))
    hairs, unruliness = np.zeros(2 * np.array(opacity.shape), np.uint8), uniform(0.1, 0.7)
    for y, x in rng.choice(rim, round(len(rim) * scale(0.1, 0.8))) if len(rim) else []:
        heading = math.atan2(-slopes[y, x, 1], -slopes[y, x, 0]) + gauss(0, unruliness)
        end = 2 * (np.array([x, y]) + length * scale(0.2, 1) * np.array([math.cos(heading), math.sin(heading)]))
        cv2.line(hairs, (2 * x, 2 * y), end.astype(int).tolist(), integer(120, 255), 1, cv2.LINE_AA)
    fur = blur(cv2.resize(hairs, opacity.shape[::-1], interpolation=cv2.INTER_AREA) / np.float32(255), 0.5)
    return _with_opacity(sprite, np.maximum(opacity, fur))


def _sprite(library: Library, background: Array, length: float) -> Array:
    if chance(0.08):
        sprite = framework(library, (round(length * uniform(0.6, 1)), round(length)))
    elif library.cut_outs and chance(0.86):
        sprite = cut_out(library, length, either(0.1, 0.1, 1))
    else:
        sprite = either(any_sprite(library, length), box(library, (round(length * uniform(0.2, 1)), round(length))))
    sprite = np.pad(pierced(sprite) if chance(0.08) else sprite, ((16, 16), (16, 16), (0, 0)))
    sprite = _furry(sprite) if chance(0.08) else _outlined(sprite)
    if chance(0.5 if background.std((0, 1)).max() < 12 else 0.09):
        x, y = integer(0, background.shape[1] - 1), integer(0, background.shape[0] - 1)
        if chance(0.35):
            return disguised(sprite, background[y, x] + chroma(scale(25, 90)), scale(1, 10))
        return disguised(sprite, background[y, x], scale(10, 50))
    # The light falls from one side.
    shading = np.exp(np.linspace(-1, 1, sprite.shape[1], dtype=np.float32) * either(0, gauss(0, 0.3)))
    sprite[..., :3] = (sprite[..., :3] * three(np.tile(shading, (len(sprite), 1)))).clip(0, 255)
    return sprite


def _passer(film: Film, library: Library, background: Array, length: float, softness: float) -> Object:
    """It crosses the view, and may stop on its way."""
    (width, height), frames = film.size, np.arange(film.length, dtype=float)
    sprite, is_crisp = _sprite(library, background, length), softness < 0.3 and chance(0.7)
    speed = either(-1, 1) * max(scale(0.02, 0.12) * length, uniform(1, 3) * sprite.shape[1] / film.training)
    arrives = integer(film.length // 2, film.length - 1)
    leaves = arrives + (integer(4, 25) if arrives > 0.7 * film.training and chance(0.5) else 0)
    way = speed * (np.minimum(frames - arrives, 0) + np.maximum(frames - leaves, 0))
    middle = np.array([uniform(0.1, 0.9) * width, uniform(0.2, 0.8) * height])
    shapes = poses(sprite, softness, either(0, 0, uniform(0.3, 1)))
    if arrives == leaves and chance(0.3):
        # The shutter is open for a part of each step.
        smear = max(1, round(min(abs(speed) * uniform(0.1, 0.6), 12)))
        shapes = [cv2.blur(shape, (smear, 1)) for shape in shapes]
    turns = np.full(film.length, 0 if is_crisp else either(0, 0, gauss(0, 0.2), uniform(0, 7)))
    places, steps = middle + np.outer(way, (1, gauss(0, 0.15))), 2.5 + 2.4 * np.sin(way / length * 6)
    return Object(shapes, places, turns, np.ones(film.length), steps, is_crisp=is_crisp)


def shoot(library: Library, folder: Path, factor: int) -> Shot:
    """For a grid whose cells have sides of `factor` pixels."""
    size = (192, 144) if factor == 1 else (320, 240) if factor < 4 else (448, 320)
    if is_real := factor < 3 and chance(0.55 if factor == 1 else 0.06):
        size = (192, 144) if factor == 1 else (256, 192)
        weights = [3 if footage.is_empty else 1 for footage in library.footage]
        film, show = backgrounds.excerpt(one_of(library.footage, weights), size)
        background, behind = show(np.empty(0), 0), [show]
    else:
        training = integer(16, 26)
        film = Film(size, training + integer(8, 16), either(10, 15, 25, 25, 30), training)
        background = backgrounds.wide_view(library, size) if chance(0.88) else backgrounds.still(library, size)
        background = backgrounds.plain(size) if chance(0.09) else background
        behind = [make(film) for make in choose(BEHIND_OBJECTS, chance(0.3 if factor == 1 else 0.06))]
    stage = Stage(film, background, behind, [make(film) for make in choose(LIGHTS, chance(0.05))])
    usual, softness = size[1] * scale(0.25, 0.95), either(0, 0, 0, 0.4, scale(0.4, 1.6))
    count = integer(2, 1 + round(2 * size[1] / usual))
    stage.objects = [_passer(film, library, background, usual * scale(0.7, 1.4), softness) for _ in range(count)]
    if not is_real and chance(0.85):
        # The film is short, so they would mostly hide the background for too long. That is the rare case.
        for passer in stage.objects:
            passer.sizes[: round(0.65 * film.training)] = 0
    stage.sun, stage.contact = Sun.random() if chance(0.15) else None, Contact.random() if chance(0.65) else None
    if stage.contact and chance(0.75):
        stage.contact.depth, stage.contact.roundness = uniform(0.1, 0.4), uniform(0.15, 0.35)
    camera = Camera(film, is_real)
    # The matte would not be blurred with the picture.
    camera.softness, camera.sharpening = 0, either(0, 0, 0, uniform(0.2, 1))
    if chance(0.6):
        # Whoever wants a cut-out mostly has a tripod and some light.
        camera.shake[:], camera.gain, camera.haze = 0, max(camera.gain, 0.85), 0
    return stage.record(camera, folder)
