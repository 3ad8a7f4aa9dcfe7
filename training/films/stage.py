"""Puts the parts of a film together, frame by frame."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import cv2
import numpy as np

from .camera import Camera
from .chance import Array
from .film import Effect, Film
from .objects import Contact, Object, Sun


@dataclass
class Shot:
    """A recorded film."""

    film: Film
    video: Path
    # The luma that the empty scene has in a frame, short of an offset, and where objects have been.
    plate: Callable[[int], Array] | None = None
    covered: Array | None = None
    is_deep: bool = False


@dataclass
class Stage:
    film: Film
    background: Array
    # What happens behind the objects, and before them.
    behind: list[Effect]
    before: list[Effect]
    objects: list[Object] = field(default_factory=list)
    sun: Sun | None = None
    contact: Contact | None = None

    def scenery(self, t: int) -> Array:
        picture = self.background.copy()
        for effect in self.behind:
            picture = effect(picture, t)
        return picture

    def record(self, camera: Camera, folder: Path) -> Shot:
        film, frames = self.film, []
        plate, covered = np.zeros_like(self.background), np.zeros(film.size[::-1], np.float32)
        for t, label in enumerate(film.labels):
            picture, present = self.scenery(t), [obj for obj in self.objects if obj.sizes[t]]
            before_objects = label.copy()
            if t < film.training:
                plate += picture
            for obj in present:
                if self.sun:
                    obj.cast(picture, label, t, self.sun)
                if self.contact:
                    obj.darken_ground(picture, label, t, self.contact)
            for obj in present:
                obj.draw(picture, film, t)
            covered += label != before_objects
            for effect in self.before:
                picture = effect(picture, t)
            frames.append(camera.shoot(picture, t))
        luma = cv2.cvtColor(plate / film.training, cv2.COLOR_BGR2GRAY)
        video = camera.record(frames, folder)
        return Shot(film, video, lambda t: camera.exposed(luma, t), (covered >= 3) | film.starts_badly, camera.is_deep)
