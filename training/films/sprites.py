"""What objects look like. A sprite is float32 BGR with an opacity from 0 to 1."""

from __future__ import annotations

import cv2
import numpy as np

from .backgrounds import mottled, photograph
from .chance import Array, chance, either, integer, normal, one_of, scale, uniform
from .film import Size
from .library import BadData, Library
from .textures import blur, bumps, chroma, colour, coordinates, flat, fractal, mix, three


def _fill(library: Library, size: Size) -> Array:
    kind = uniform(0, 1)
    if kind < 0.2:
        return photograph(library, size)
    if kind < 0.6:
        return mottled(size)
    return flat(size, colour()) * three(1 + either(0, 0.03, 0.15) * bumps(size, max(size) / 2))


def _outline(size: Size) -> Array:
    x, y = coordinates(size)
    across, down = np.abs(2 * (x + 0.5) / size[0] - 1), np.abs(2 * (y + 0.5) / size[1] - 1)
    power = either(1.3, 2, 2, 4, 40, 40)
    inside = 1 - (across**power + down**power) ** (1 / power)
    if chance(0.4):
        inside -= uniform(0.1, 0.35) * np.abs(fractal(size, max(max(size) / 3, 2), 0.5))
    shape: Array = (inside * min(size) / 2 + 0.5).clip(0, 1)
    return shape


def blob(library: Library, size: Size) -> Array:
    """A fish, a fly, a leaf, a coat or a box."""
    fill = _fill(library, size)
    if chance(0.3):
        fill = mix(fill, _fill(library, size), (4 * bumps(size, max(max(size) / 2, 2))).clip(0, 1))
    return np.dstack([fill, _outline(size)])


def box(library: Library, size: Size) -> Array:
    """With straight, sharp sides, and at times with stripes. Otherwise only screens and flags would look so."""
    fill = _fill(library, size)
    if chance(0.25):
        stripes = either(*coordinates(size)) // either(1, 2, 2, 4) % 2
        fill = mix(fill, _fill(library, size), stripes.astype(np.float32))
    return np.dstack([fill, np.ones(size[::-1], np.float32)])


def jointed(library: Library, size: Size) -> Array:
    """A body with limbs, each part of its own colour."""
    sprite, (width, height) = np.zeros((size[1], size[0], 4), np.float32), size
    sprite[..., :3] = _fill(library, size)
    for part in range(integer(2, 6)):
        shape = np.zeros((height, width), np.uint8)
        middle = round(width * uniform(0.35, 0.65)), round(height * uniform(0.25, 0.6))
        if part % 2:
            end = integer(0, width - 1), either(0, height - 1, height - 1)
            cv2.line(shape, middle, end, 255, max(1, round(min(size) * uniform(0.08, 0.35))), cv2.LINE_AA)
        else:
            axes = round(width * uniform(0.15, 0.4)), round(height * uniform(0.12, 0.3))
            cv2.ellipse(shape, middle, axes, 0, 0, 360, 255, -1, cv2.LINE_AA)
        cover = shape.astype(np.float32) / 255
        if chance(0.6):
            sprite[..., :3] = mix(sprite[..., :3], _fill(library, size), cover)
        sprite[..., 3] = np.maximum(sprite[..., 3], cover)
    return sprite


def swimmer(library: Library, size: Size) -> Array:
    """A fish or a larva from above. Its thin tail lets the background show, and so looks like a shadow."""
    x, y = coordinates(size)
    along, across = (x + 0.5) / size[0], 2 * (y + 0.5) / size[1] - 1
    girth = np.sqrt(np.minimum((1 - along) / 0.2, 1)) * np.minimum(along / 0.75 + uniform(0.05, 0.3), 1)
    bent = across - uniform(-0.7, 0.7) * (1 - along) ** 2
    cover = ((girth - np.abs(bent)) * size[1] / 2 + 0.5).clip(0, 1)
    fading = np.minimum(along / 0.8 + either(1, uniform(0.25, 0.6)), 1)
    fill = _fill(library, size)
    return np.dstack([fill, cover * fading]).astype(np.float32)


def framework(library: Library, size: Size) -> Array:
    """Rings and bars, as of a bicycle, a chair or a trolley."""
    shape, thickness = np.zeros(size[::-1], np.uint8), max(1, round(min(size) * uniform(0.03, 0.28)))
    for _ in range(either(1, 1, 2, 3)):
        inset = [thickness // 2 + 1 + round(side * either(0, uniform(0, 0.25))) for side in size]
        axes = [max(side // 2 - own, 1) for side, own in zip(size, inset)]
        middle = [integer(own + axis, max(side - own - axis, own + axis)) for side, own, axis in zip(size, inset, axes)]
        if chance(0.6):
            cv2.ellipse(shape, middle, axes, 0, 0, 360, 255, thickness, cv2.LINE_AA)
        else:
            corners = np.array(middle) + np.outer((-1, 1), axes)
            cv2.rectangle(shape, corners[0].tolist(), corners[1].tolist(), 255, thickness)
    for _ in range(either(0, 0, 1, 3)):
        ends = [(integer(0, size[0]), integer(0, size[1])) for _ in range(2)]
        cv2.line(shape, ends[0], ends[1], 255, thickness, cv2.LINE_AA)
    return np.dstack([_fill(library, size), shape.astype(np.float32) / 255])


def pierced(sprite: Array) -> Array:
    """With holes and slits, as under a bent arm or between legs."""
    holes, (height, width) = np.zeros(sprite.shape[:2], np.uint8), sprite.shape[:2]
    for _ in range(either(1, 1, 2, 4)):
        middle = round(width * uniform(0.25, 0.75)), round(height * uniform(0.25, 0.9))
        axes = round(width * scale(0.03, 0.28)), round(height * scale(0.05, 0.3))
        cv2.ellipse(holes, middle, axes, either(0, uniform(0, 180)), 0, 360, 255, -1, cv2.LINE_AA)
    return np.dstack([sprite[..., :3], sprite[..., 3] * (1 - holes / np.float32(255))])


def cut_out(library: Library, length: float, evenness: float = 0.3) -> Array:
    """With an `evenness` of 1, each kind is as likely, and with 0 each picture."""
    path = one_of(one_of(library.cut_outs, [len(kind) ** (1 - evenness) for kind in library.cut_outs]))
    picture = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
    if picture is None or picture.shape[2:] != (4,):
        raise BadData(f"the cut-out {path} is not an RGBA picture")
    zoom = length / max(picture.shape[:2])
    size = max(2, round(picture.shape[1] * zoom)), max(2, round(picture.shape[0] * zoom))
    whole = picture[:, :: either(1, -1)].astype(np.float32)
    whole[..., 3] /= 255
    # Weighted by opacity, or what lay around the object would chroma its rim.
    whole[..., :3] *= whole[..., 3:]
    sprite: Array = cv2.resize(whole, size, interpolation=cv2.INTER_AREA if zoom < 1 else cv2.INTER_LINEAR)
    colours = sprite[..., :3] / np.maximum(sprite[..., 3:], 1e-3)
    colours = colours[..., either([0, 1, 2], [0, 1, 2], [2, 1, 0], [1, 0, 2])]
    sprite[..., :3] = (colours * either(1, scale(0.25, 1.5)) + either(0, uniform(0, 50))).clip(0, 255)
    return sprite


def any_sprite(library: Library, length: float) -> Array:
    if library.cut_outs and length > 7 and chance(0.47):
        return cut_out(library, length)
    long, short = max(2, round(length)), max(2, round(length * uniform(0.25, 1)))
    size = either((long, short), (short, long))
    if length > 20 and chance(0.25):
        return framework(library, either(size, (long, long)))
    sprite = jointed(library, size) if length > 12 and chance(0.35) else blob(library, size)
    return pierced(sprite) if length > 20 and chance(0.2) else sprite


def disguised(sprite: Array, background: Array, contrast: float) -> Array:
    """With nearly the colour of the `background`."""
    colours, opacity = sprite[..., :3], sprite[..., 3:]
    own = (colours * opacity).sum((0, 1)) / max(opacity.sum(), 1e-3)
    step = contrast * (either(-1, 1) + either(0, 0.3) * normal(3))
    if chance(0.15):
        step = chroma(20 + contrast)
    return np.dstack(
        [(background + step + (colours - own) * either(0, uniform(0.1, 0.7), uniform(0.1, 0.7))).clip(0, 255), opacity]
    ).astype(np.float32)


def silhouette(sprite: Array, background: Array) -> Array:
    """As dark as a shadow on the `background` would be, and of its chroma."""
    dark = sprite.copy()
    dark[..., :3] = background * uniform(0.1, 0.7)
    return dark


def poses(sprite: Array, softness: float, limberness: float) -> list[Array]:
    """The steps of a gait, with colour weighted by opacity and room around it."""
    margin = 2 + round(3 * softness + 0.1 * limberness * max(sprite.shape))
    weighted = np.dstack([sprite[..., :3] * sprite[..., 3:], sprite[..., 3]])
    padded = blur(np.pad(weighted, ((margin, margin), (margin, margin), (0, 0))), softness)
    if not limberness:
        return [padded]
    size = padded.shape[1], padded.shape[0]
    x, y = coordinates(size)
    reach = 0.05 * limberness * max(sprite.shape) * (0.25 + (y / size[1]) ** 2)
    across, down = reach * bumps(size, max(size) / 3), 0.3 * reach * bumps(size, max(size) / 3)
    return [cv2.remap(padded, x + k * across, y + k * down, cv2.INTER_LINEAR) for k in (-1, -0.5, 0, 0.5, 1)]
