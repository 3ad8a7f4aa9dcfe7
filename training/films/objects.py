"""Objects that cross the scene, linger or swarm, and the shadows that they cast."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np

from .chance import Array, chance, either, gauss, integer, normal, one_of, scale, uniform, wander
from .film import BACKGROUND, EDGE, OBJECT, SHADOW, UNSCORED, Film
from .library import Library
from .sprites import any_sprite, blob, box, cut_out, disguised, poses, silhouette, swimmer
from .textures import blur, colour, fractal, glow, three


@dataclass
class Sun:
    """How shadows fall: where the top of one lies, in heights of its object."""

    lean: float
    length: float
    softness: float
    # The share of each colour that a shadow takes away.
    depth: Array
    is_on_wall: bool

    @classmethod
    def random(cls) -> Sun:
        kept = uniform(0.25, 0.88) ** np.array([uniform(0.7, 1), 1, uniform(1, 1.12)], np.float32)
        is_soft = chance(0.35)
        length = either(-1, 1) * uniform(0.1, 0.9)
        return cls(
            uniform(-1.4, 1.4),
            length,
            scale(2, 9) if is_soft else scale(0.5, 1.5),
            (1 - kept) * (1 - is_soft / 3),
            chance(0.25),
        )


@dataclass
class Contact:
    """The pool of shade in which an object stands, whatever the light. Lengths are in widths of the object."""

    lean: float
    spread: float
    roundness: float
    flatness: float
    depth: float

    @classmethod
    def random(cls) -> Contact:
        return cls(gauss(0, 0.15), uniform(0.25, 0.7), uniform(0.2, 0.6), either(1, 1, 2, 4), uniform(0.15, 0.7))


@dataclass
class Object:
    poses: list[Array]
    # For each frame: its middle, its turn, its size and its pose. Where it is absent, the size is 0.
    places: Array
    turns: Array
    sizes: Array
    steps: Array
    opacity: float = 1
    # Frames for which it has not yet moved, so that nothing could tell it from the scene.
    hidden_until: int = 0
    # Whether it moves by whole cells, which keeps its edges sharp.
    is_crisp: bool = False

    def _pose(self, t: int) -> tuple[Array, Array]:
        pose = self.poses[int(self.steps[t]) % len(self.poses)]
        middle = np.array(pose.shape[1::-1]) / 2
        move = cv2.getRotationMatrix2D(middle.tolist(), math.degrees(self.turns[t]), float(self.sizes[t]))
        move[:, 2] += self.places[t] - middle
        return pose, move.round() if self.is_crisp else move

    def cast(self, picture: Array, label: Array, t: int, sun: Sun) -> None:
        pose, move = self._pose(t)
        foot = self.places[t][1] + 0.42 * pose.shape[0] * self.sizes[t]
        fall = np.array([[1, -sun.lean, sun.lean * foot], [0, -sun.length, (1 + sun.length) * foot]])
        if sun.is_on_wall:
            fall = np.array([[1, 0, 0.5 * sun.lean * pose.shape[1]], [0, 1, 0.2 * sun.length * pose.shape[0]]])
        if placed := _placed(pose[..., 3], fall @ np.vstack([move, [0, 0, 1]]), label, round(2.5 * sun.softness)):
            part, shade = placed[0], blur(placed[1], sun.softness)
            picture[part] *= 1 - three(shade) * sun.depth
            label[part][(shade * sun.depth[1] > 0.06) & (label[part] == BACKGROUND)] = SHADOW

    def darken_ground(self, picture: Array, label: Array, t: int, contact: Contact) -> None:
        height, width = np.array(self.poses[0].shape[:2]) * self.sizes[t]
        x, y = self.places[t] + (contact.lean * width, 0.4 * height)
        across, down = contact.spread * width + 1, contact.spread * min(width, height) * contact.roundness + 1
        left, top = max(int(x - 2 * across), 0), max(int(y - 2 * down), 0)
        part = np.s_[top : max(int(y + 2 * down) + 1, 0), left : max(int(x + 2 * across) + 1, 0)]
        if label[part].size:
            pool = glow(label[part].shape[::-1], x - left, y - top, across, down)
            shade = contact.depth * (contact.flatness * pool - 0.02).clip(0, 1)
            picture[part] *= 1 - three(shade)
            label[part][(shade > 0.06) & (label[part] == BACKGROUND)] = SHADOW

    def draw(self, picture: Array, film: Film, t: int) -> None:
        label, matte = film.labels[t], film.mattes[t]
        if placed := _placed(*self._pose(t), label, 0):
            part, layer = placed
            cover = layer[..., 3]
            picture[part] += self.opacity * (layer[..., :3] - three(cover) * picture[part])
            # A speck fills no cell, and is still an object.
            fullest = max(float(cover.max()), 0.25) if cover.size < 150 else 1
            matte[part] += ((255 - matte[part]) * np.minimum(cover / fullest, 1) + 0.5).astype(np.uint8)
            label[part][cover > 0.2 * fullest] = EDGE if t >= self.hidden_until else UNSCORED
            label[part][cover > 0.42 * fullest] = OBJECT if t >= self.hidden_until else UNSCORED


def _placed(sprite: Array, move: Array, frame: Array, margin: int) -> tuple[tuple[slice, slice], Array] | None:
    """The part of the frame that a sprite is moved to, and the sprite there."""
    corners = move @ [[0, 0, sprite.shape[1], sprite.shape[1]], [0, sprite.shape[0]] * 2, [1] * 4]
    left, top = (max(int(end) - margin, 0) for end in corners.min(1))
    right, bottom = (min(int(end) + 1 + margin, maximum) for end, maximum in zip(corners.max(1), frame.shape[::-1]))
    if right <= left or bottom <= top:
        return None
    move = move - [[0, 0, left], [0, 0, top]]
    return np.s_[top:bottom, left:right], cv2.warpAffine(sprite, move, (right - left, bottom - top))


def _somewhere(film: Film) -> Array:
    return np.array([uniform(0.1, 0.9) * film.size[0], uniform(0.1, 0.9) * film.size[1]])


def _on_background(sprite: Array, background: Array, place: Array, share: float) -> Array:
    x, y = place.astype(int)
    near = background[max(y - 8, 0) : y + 8, max(x - 8, 0) : x + 8].mean((0, 1))
    if chance(0.05):
        return silhouette(sprite, near)
    return disguised(sprite, near, scale(10, 50)) if chance(share) else sprite


def visitor(
    film: Film, library: Library, background: Array, length: float, rests: float = 0.35, boxes: float = 0.22
) -> Object:
    """It passes a place. `rests` is the chance that it stops there, and `boxes` that it has sharp sides."""
    place, frames = _somewhere(film), np.arange(film.length, dtype=float)
    is_crisp, sides = chance(boxes), (max(2, round(length * uniform(0.3, 1))), max(2, round(length * uniform(0.3, 1))))
    sprite = box(library, sides) if is_crisp and chance(0.8) else any_sprite(library, length)
    sprite = _on_background(sprite, background, place, 0.22)
    speed = scale(0.02, 0.25) * length**0.8 * (25 / min(max(film.rate, 2), 25)) ** 0.6 + 0.15
    heading = either(0, math.pi) + gauss(0, 0.3) if chance(0.7) else uniform(0, 2 * math.pi)
    arrives = leaves = integer(0, film.length - 1)
    is_cued = bool(film.cues) and chance(0.7)
    if is_cued:
        arrives = leaves = film.cues[0] - either(0, 0, integer(0, 20))
    if chance(0.6 if is_cued else rests):
        arrives = arrives if is_cued else either(arrives, arrives, 0, integer(0, film.training // 2))
        leaves = arrives + integer(film.length // 5, film.length)
    elif not is_cued and film.training > 15 and chance(0.25):
        # So slow that it hardly uncovers its background during training, and is taken into the first background.
        speed, arrives = scale(0.4, 2) * min(sprite.shape[:2]) / film.training, film.training // 2
        leaves = arrives
    way = speed * (np.minimum(frames - arrives, 0) + np.maximum(frames - leaves, 0))
    fidget = np.stack([wander(film.length, scale(6, 30)) for _ in range(2)], 1) * (1, 0.3)
    fidget *= either(0, 0, 0.01, 0.04) * length
    fidget[:, 1] += wander(film.length, 8) * either(*[0] * 9, 0.12 * min(length, 40))
    places = place + np.outer(way, (math.cos(heading), math.sin(heading))) + fidget
    sizes = np.exp(way * gauss(0, either(0, 0.004))).clip(0.4, 2)
    if is_cued and arrives == film.cues[0] or chance(0.05):
        sizes[: max(arrives, 0)] = 0
    steps = 2.5 + 2.4 * np.sin(way / length * uniform(3, 9) + either(0, 0, 0.6) * wander(film.length, 10))
    softness = either(0.3, 0.5, 0.7, 0.7, min(scale(0.7, 2.5), length / 8))
    turns = np.full(film.length, either(0, 0, 0, gauss(0, 0.2), uniform(0, 7)))
    obj = Object(poses(sprite, softness, either(0, uniform(0.3, 1.3))), places, turns, sizes, steps)
    if is_crisp:
        obj = Object(poses(sprite, 0, 0), places, 0 * turns, np.sign(sizes), steps, is_crisp=True)
    # At rest, an object that lets the background show could not be told from light.
    obj.opacity = uniform(0.15, 0.6) if arrives == leaves and speed > 0.7 and sizes.all() and chance(0.14) else 1
    obj.hidden_until = leaves + 1 if arrives <= 0 and leaves > 0.85 * film.training else 0
    return obj


def swarm(
    film: Film, library: Library, background: Array, kind: Literal["any", "dense", "dark", "glowing"]
) -> list[Object]:
    """Fish, flies or cells. A dense swarm could pass for snow, a dark one for shadows and a glowing one for light."""
    length, is_soft, count = either(scale(3.5, 12), scale(8, 32)), chance(0.2), round(scale(3, 24))
    if is_dense := kind == "dense":
        length, count = scale(2, 5), round(scale(40, 190))
    elif kind == "dark":
        length, is_soft, count = scale(12, 40), False, integer(3, 24)
    elif kind == "glowing":
        length, is_soft, count = scale(7, 22), True, integer(3, 10)
    size = max(2, round(length)), max(2, round(length * uniform(0.8 if is_soft else 0.2, 1)))
    is_crisp = not is_soft and kind != "dark" and chance(0.2)
    sprite = (box if is_crisp else blob)(library, size)
    if length > 8 and not (is_crisp or is_soft) and chance(0.8):
        sprite = swimmer(library, (size[0], max(3, round(length * scale(0.1, 0.35)))))
    if chance(0.7):
        sprite = disguised(sprite, background.mean((0, 1)), scale(25, 160))
    if kind == "glowing":
        sprite[..., :3] = background.mean((0, 1)) + scale(25, 160)
    elif chance({"any": 0.45, "dense": 0.7, "dark": 1}[kind]):
        sprite = silhouette(sprite, background.mean((0, 1)))
    shapes = poses(
        sprite, length / 6 if is_soft else uniform(0.3, 0.8) * (not is_crisp), either(0, 0.7) * (not is_crisp)
    )
    speed, restlessness = scale(0.3, 4), either(uniform(-0.7, 1.7), uniform(-0.7, 1.7), math.inf)
    opacity = either(1, 1, 1, 1, uniform(0.5, 1))

    # Animals gather, along a wall or at their food.
    haunt = _somewhere(film) if not is_dense and chance(0.3) else None

    def member() -> Object:
        # What lies level looks most like a shadow.
        first = either(0, math.pi) + gauss(0, 0.2) if kind == "dark" and chance(0.5) else uniform(0, 7)
        headings = first + np.cumsum(normal(film.length) * either(0, 0.05, 0.2))
        paces = speed * uniform(0.6, 1.4) * (wander(film.length, 30) < restlessness)
        path = _somewhere(film) + np.cumsum(paces[:, None] * np.stack([np.cos(headings), np.sin(headings)], 1), 0)
        if kind == "dark" and chance(0.25):
            path[:, 1] += either(0, film.size[1]) + gauss(0, 5) - path[:, 1].mean()
        elif haunt is not None:
            path += haunt + length * normal(2) - path[integer(film.length // 2, film.length - 1)]
        room = np.array(film.size)
        turns = -headings[np.maximum.accumulate(np.arange(film.length) * (paces > 0))] * (not is_crisp)
        sets_off = int(np.argmax(paces > 0)) if paces.any() else film.length
        obj = Object(shapes, np.abs((path + room) % (2 * room) - room), turns, np.ones(film.length), np.cumsum(paces))
        obj.is_crisp = is_crisp
        obj.opacity, obj.hidden_until = opacity, sets_off if sets_off > 0.7 * film.training else 0
        return obj

    return [member() for _ in range(count)]


def close_up(film: Film, library: Library) -> Object:
    """It comes in quickly, hides much of the view, and stays."""
    length = scale(130, 400)
    sprite = (
        cut_out(library, length)
        if library.cut_outs and chance(0.25)
        else blob(library, (round(length), round(length * uniform(0.6, 1.2))))
    )
    is_crisp = chance(0.3)
    sprite = box(library, (round(length * uniform(0.4, 1)), round(length))) if is_crisp else sprite
    frames, heading = np.arange(film.length), uniform(0, 2 * math.pi)
    arrives = integer(min(film.training + 3, film.length - 1), min(film.training + 20, film.length - 1))
    away = np.minimum(frames - arrives, 0) * (length + max(film.size)) / either(1, scale(3, 25))
    fidget = np.stack([wander(film.length, 20) for _ in range(2)], 1) * either(0, 0.5, 2)
    places = _somewhere(film) + np.outer(away, (math.cos(heading), math.sin(heading))) + fidget
    shapes = poses(sprite, 0 if is_crisp else scale(0.4, 2), 0)
    return Object(shapes, places, np.zeros(film.length), np.ones(film.length), frames, is_crisp=is_crisp)


def screen(film: Film, library: Library) -> Object:
    """A cloth, a coat or a lorry, which slides in and hides most of the view."""
    size = 2 * film.size[0], 2 * film.size[1]
    sprite = box(library, size)
    if chance(0.6):
        sprite[..., :3] = (colour() + three(fractal(size, scale(3, 16), 0.5)) * either(0, *[scale(3, 25)] * 3)).clip(
            0, 255
        )
    frames, side = np.arange(film.length), np.array(either((1, 0), (-1, 0), (1, 0), (-1, 0), (0, 1), (0, -1)))
    shares = uniform(0.5, 1.15) * ((frames - film.training - 2) / scale(2, 14)).clip(0, 1)
    way = 1.5 - shares + wander(film.length, 15) * either(0, 0, 0.008)
    sweep = wander(film.length, scale(2, 10)).clip(-2, 2) * either(0, uniform(0.05, 0.2))
    places = np.array(film.size) * (0.5 + np.outer(way, side) + np.outer(sweep, side[::-1]))
    shapes = poses(sprite, either(0, 0, scale(0.4, 2)), 0)
    return Object(shapes, places, np.zeros(film.length), np.sign(shares), frames, is_crisp=chance(0.6))


def speck(film: Film, background: Array) -> Object:
    """So far away that it is about one cell, but bold."""
    place, side = _somewhere(film), either(1, 1, 2)
    level = background[int(place[1]), int(place[0])].mean()
    sprite = np.full(
        (side, either(side, 2), 4), min(level + scale(70, 250), 255) if level < uniform(90, 170) else 0, np.float32
    )
    sprite[..., 3] = 1
    frames, heading = np.arange(film.length) - integer(0, film.length - 1), uniform(0, 2 * math.pi)
    places = place + np.outer(frames * scale(0.3, 2.5), (math.cos(heading), math.sin(heading)))
    return Object(poses(sprite, either(0, 0.4), 0), places, np.zeros(film.length), np.ones(film.length), frames)


def streak(film: Film, background: Array) -> Object:
    """A meteor or a bird in one long exposure. It is longer and bolder than rain."""
    place, at, length = _somewhere(film), integer(0, film.length - 1), round(scale(55, 170))
    level = background[int(place[1]), int(place[0])].mean()
    sprite: Array = np.ones((either(1, 2, 2, 3, 3, 4), length, 4), np.float32)
    bright = (level + scale(110, 230)) * either(1, 1, (colour() / 255) ** 0.2)
    sprite[..., :3] = np.minimum(bright, 255) if level < uniform(110, 170) else uniform(0, 30)
    film.cues.append(at)
    frames = np.arange(film.length)
    places, turns = np.tile(place, (film.length, 1)), np.full(film.length, uniform(0, 7))
    if is_crisp := chance(0.4):
        # Its sides are steps of whole pixels.
        turn = cv2.getRotationMatrix2D((length / 2, 0), math.degrees(turns[0]), 1) + [[0, 0, 0], [0, 0, length / 2]]
        sprite, turns = cv2.warpAffine(sprite, turn, (length, length), flags=cv2.INTER_NEAREST), 0 * turns
    shapes = poses(sprite, 0 if is_crisp else either(0, 0.4, 0.6), 0)
    return Object(shapes, places, turns, 1.0 * (frames == at), frames, is_crisp=is_crisp)


def traffic(film: Film, library: Library, background: Array, boxes: float = 0.25) -> list[Object]:
    """One after another along the same lanes, so that the background there is never quiet for long. They are plain
    `boxes` with this chance."""
    length, heading = scale(7, 45), either(0, math.pi, uniform(0, 2 * math.pi))
    along, across = np.array([math.cos(heading), math.sin(heading)]), np.array([-math.sin(heading), math.cos(heading)])
    speed, loop, middle = scale(0.8, 7), max(film.size) + 2 * length, _somewhere(film)
    sprites = [_on_background(any_sprite(library, length), background, middle, 0.2) for _ in range(either(1, 4))]
    if is_crisp := chance(boxes):
        sprites = [box(library, (round(length), round(length * uniform(0.4, 1)))) for _ in sprites]
    shapes = [poses(sprite, 0 if is_crisp else uniform(0.3, 0.9), 0) for sprite in sprites]
    frames, count, objects = np.arange(film.length), integer(2, max(2, min(6, int(loop / length / 2.2)))), []
    for lane in range(integer(1, 4)):
        first, unevenness = uniform(0, loop), either(0, 0.3)
        for k in range(count):
            way = (first + (k + gauss(0, unevenness)) * loop / count + speed * frames) % loop - loop / 2
            places = middle + (lane - 1) * 1.5 * length * across + np.outer(way, along)
            objects.append(
                Object(one_of(shapes), places, np.zeros(film.length), np.ones(film.length), frames, is_crisp=is_crisp)
            )
    return objects


def crowd(film: Film, library: Library) -> list[Object]:
    """Large objects that keep coming back, and hide most of the view for most of the time."""
    length, period, reach = scale(45, 150), scale(5, 35), scale(25, 70)
    alike, softness = any_sprite(library, length) if chance(0.6) else None, scale(0.5, 2.5)
    together = np.stack([wander(film.length, period) for _ in range(2)], 1) * either(0, 0.8)

    def member() -> Object:
        sprite = any_sprite(library, length * uniform(0.7, 1.3)) if alike is None else alike.copy()
        sprite[..., :3] *= uniform(0.7, 1.2)
        own = np.stack([wander(film.length, period) for _ in range(2)], 1)
        places = _somewhere(film) + reach * (own + together) * (1, 0.6)
        turns = uniform(0, 7) + 0.3 * wander(film.length, period)
        return Object(poses(sprite, softness, 0), places, turns, np.ones(film.length), np.zeros(film.length))

    return [member() for _ in range(integer(2, round(3 + 350 / length)))]
