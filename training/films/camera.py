"""What a camera does to a picture: exposure, shake, noise, and the codec."""

from __future__ import annotations

import subprocess
from pathlib import Path

import cv2
import numpy as np

from .chance import Array, chance, either, integer, normal, scale, uniform, wander
from .film import UNSCORED, Effect, Film
from .textures import blur, three


def starved_night(film: Film) -> Effect:
    """A dark and noisy picture, with too few bits for its codec."""
    film.is_starved = True
    return lambda picture, _: picture


class Camera:
    def __init__(self, film: Film, is_gentle: bool) -> None:
        """A gentle one adds little to footage that has been through a real camera."""
        self.film = film
        self.is_coded = film.is_starved or film.has_ten_bits
        self.is_deep = not is_gentle and not self.is_coded and chance(0.06)
        self.step, self.zero = scale(1, 200), either(0, 100, 8000)
        self.is_grey = self.is_deep or chance(0.22)
        self.gain, self.haze = uniform(0.85, 1.2), 0.0
        if chance(0.2):
            self.gain = scale(0.12, 0.7)
            self.haze = either(0, uniform(0, 230) * (1 - self.gain))
        self.exposures = np.exp(wander(film.length, scale(3, 40)) * either(0, 0, 0.01, scale(0.02, 0.15)))
        self.shake = np.zeros((film.length, 3), np.float32)
        if chance(0.04 if is_gentle else 0.12):
            period = scale(1, 6)
            self.shake = np.stack([wander(film.length, period) for _ in range(3)], 1) * scale(0.15, 3)
            self.shake *= (uniform(0.3, 1), 1, either(0, 0.1, 0.25))
        self.softness = either(0, 0, 0, scale(0.4, 1.2))
        # Cameras leave a halo along every edge.
        self.sharpening = 0.0
        noise = 0 if chance(0.7 if is_gentle else 0.04) else scale(0.5, 3) if chance(0.8) else scale(3, 11)
        # In a faint picture, strong noise would leave nothing to find.
        noise = min(noise, 1 + 12 * self.gain)
        if film.is_starved:
            self.gain, self.haze, noise = scale(0.25, 0.7), 0.0, scale(2, 9)
        width, height = film.size
        grain: Array = three(normal(2 * height, 2 * width)) + either(0, 0.3, 0.8) * normal(2 * height, 2 * width, 3)
        grain = blur(grain, either(0, 0, 0.6, 1))
        self.grain: Array = grain * (noise / grain.std())
        self.has_shot_noise = chance(0.3)
        self.is_gentle = is_gentle

    def shoot(self, picture: Array, t: int) -> Array:
        """Moves the film's label and matte with the picture."""
        label, matte = self.film.labels[t], self.film.mattes[t]
        width, height = size = self.film.size
        if self.shake[t].any():
            move = cv2.getRotationMatrix2D((width / 2, height / 2), float(self.shake[t, 2]), 1)
            move[:, 2] = move[:, 2] + self.shake[t, :2]
            picture = cv2.warpAffine(picture, move, size, borderMode=cv2.BORDER_REFLECT)
            label[:] = cv2.warpAffine(label, move, size, flags=cv2.INTER_NEAREST, borderValue=UNSCORED)
            matte[:] = cv2.warpAffine(matte, move, size)
        if self.sharpening:
            picture = cv2.addWeighted(picture, 1 + self.sharpening, blur(picture, 1.2), -self.sharpening, 0)
        picture = blur(picture, self.softness) * float(self.gain * self.exposures[t])
        x, y = integer(0, width - 1), integer(0, height - 1)
        grain = self.grain[y : y + height, x : x + width]
        if self.has_shot_noise:
            grain = grain * np.sqrt(np.abs(picture) / (100 * self.gain))
        picture = picture + grain + self.haze
        return cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY) if self.is_grey else picture

    def exposed(self, luma: Array, t: int) -> Array:
        """In the model's levels."""
        levels: Array = luma * float(self.gain * self.exposures[t]) + self.haze
        return levels * (self.step / 257) if self.is_deep else levels.clip(0, 255)

    def record(self, frames: list[Array], folder: Path) -> Path:
        film, raw = self.film, folder / "film.y4m"
        kind = "mono16" if self.is_deep else "mono XCOLORRANGE=FULL" if self.is_grey else "420jpeg"
        with raw.open("wb") as out:
            out.write(
                f"YUV4MPEG2 W{film.size[0]} H{film.size[1]} F{round(film.rate * 60)}:60 Ip A1:1 C{kind}\n".encode()
            )
            for frame in frames:
                if self.is_deep:
                    samples = (frame * self.step + self.zero).clip(0, 65535).astype("<u2")
                else:
                    samples = cv2.convertScaleAbs(np.maximum(frame, 0))
                    samples = samples if self.is_grey else cv2.cvtColor(samples, cv2.COLOR_BGR2YUV_I420)
                out.write(b"FRAME\n" + samples.tobytes())
        if self.is_deep or film.rate < 1 or (not self.is_coded and chance(0.65 if self.is_gentle else 0.4)):
            return raw
        quality = f"-crf {integer(30, 40) if chance(0.1) else integer(14, 30)}"
        if film.is_starved or (film.rate >= 10 and chance(0.35 if self.gain < 0.7 else 0.08)):
            bits = round(scale(0.013, 0.08) * film.size[0] * film.size[1] * film.rate)
            quality = f"-b:v {bits} -maxrate {bits} -bufsize {2 * bits}"
        x264 = f"libx264 -preset veryfast {quality} -bf {either(0, 3)} -pix_fmt yuv420p{'10le' * film.has_ten_bits}"
        codec = either(*[x264] * 5, f"mpeg4 -q:v {integer(2, 12)}", f"mjpeg -q:v {integer(2, 14)} -pix_fmt yuvj420p")
        options = f"-threads 1 -g {either(12, 25, 50, 250)} -c:v {x264 if self.is_coded else codec}".split()
        coded = folder / "film.mkv"
        subprocess.run(["ffmpeg", "-nostdin", "-v", "error", "-y", "-i", raw, *options, coded], check=True)
        return coded
