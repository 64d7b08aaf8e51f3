"""Images and networks, between the caller's form and the program's."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ._link import Array
from ._numbers import as_numbers

Pixels = NDArray[np.float32]
_CHANNEL_COUNTS = (1, 3, 4)


def _is_torch(value: object, kind: Callable[[Any], type]) -> bool:
    # Whoever has such a value has imported PyTorch.
    return "torch" in sys.modules and isinstance(value, kind(sys.modules["torch"]))


class Layout:
    """The program has channels, rows and columns, in that order."""

    def __init__(self, image_shape: tuple[int, ...], channels_last: bool | None) -> None:
        self._own = image_shape
        self._last = len(image_shape) == 3 and bool(channels_last)
        if len(image_shape) == 3 and channels_last is None:
            self._last = image_shape[2] in _CHANNEL_COUNTS and image_shape[0] not in _CHANNEL_COUNTS
        if len(image_shape) == 1:
            side = math.isqrt(image_shape[0])
            image_shape = (side, side) if side * side == image_shape[0] else (1, *image_shape)
        if len(image_shape) == 2:
            image_shape = (1, *image_shape)
        self.shape = (image_shape[2], *image_shape[:2]) if self._last else image_shape

    def to_program(self, images: NDArray[Any]) -> NDArray[Any]:
        return np.moveaxis(images, 3, 1) if self._last else images

    def to_caller(self, pixels: Pixels) -> Pixels:
        images = pixels.reshape(-1, *self.shape)
        return np.ascontiguousarray(np.moveaxis(images, 1, 3) if self._last else images).reshape(-1, *self._own)


def read_images(images: Any, single: bool) -> Pixels:
    pixels = np.asarray(images.detach().cpu().float() if hasattr(images, "detach") else images, np.float32)
    if single:
        pixels = pixels[None]
    if not 2 <= pixels.ndim <= 4 or not pixels.size:
        raise ValueError(f"images must be a batch of one or more images, not an array of shape {pixels.shape}")
    if not 0 <= pixels.min() <= pixels.max() <= 1:
        raise ValueError(
            f"pixels must lie in [0, 1], and these run from {pixels.min():g} to {pixels.max():g}: "
            "scale them, and let the model do its own normalization. Rows in their own units need table=True"
        )
    return pixels


class Network:
    """A model or a surrogate. It gets tensors if it is a PyTorch module or the images were tensors."""

    def __init__(self, label: str, fun: Callable[..., Any], images: object) -> None:
        if not callable(fun):
            raise TypeError(f"{label} must be a function, a PyTorch module or a name, not {fun!r}")
        self.name: str = getattr(fun, "__name__", type(fun).__name__)
        self._label, self._fun = label, fun
        self._module: Any = None
        self._like: Any = images if _is_torch(images, lambda torch: torch.Tensor) else None
        if _is_torch(fun, lambda torch: torch.nn.Module):
            self._module = cast(Any, fun)
            floats = (p for p in self._module.parameters() if p.is_floating_point())
            self._like = next(floats, sys.modules["torch"].empty(0))
        self.uses_torch = self._like is not None
        self._row: tuple[int, ...] | None = None

    def _call(self, images: Any) -> Any:
        # In training mode a query would change the module's running statistics.
        training = [] if self._module is None else [part for part in self._module.modules() if part.training]
        try:
            for part in training:
                part.training = False
            answer = self._fun(images)
        finally:
            for part in training:
                part.training = True
        return getattr(answer, "logits", answer)

    def _tensor(self, values: Pixels) -> Any:
        tensor = sys.modules["torch"].from_numpy(values).to(self._like.device)
        return tensor.to(self._like.dtype) if self._like.is_floating_point() else tensor

    def __call__(self, images: Pixels) -> Array:
        """Return a row of scores, or a label, for each image."""
        if self.uses_torch:
            with sys.modules["torch"].no_grad():
                raw = self._call(self._tensor(images))
        else:
            raw = self._call(images)
        answers = np.atleast_1d(as_numbers(raw, self._label))
        if answers.ndim > 2 or len(answers) != len(images) or self._row not in (None, answers.shape[1:]):
            raise ValueError(
                f"{self._label} returned shape {answers.shape} for {len(images)} images: "
                "it must return a row of scores or a label for each, always in one form"
            )
        self._row = answers.shape[1:]
        if answers.size > len(images):
            return answers
        if (answers != answers.round()).any():
            raise ValueError(f"{self._label} returned {answers.flat[0]:g} for an image: give a score for each class")
        return answers.ravel()

    def gradient(self, images: Pixels, weights: Pixels, of_logarithms: bool) -> Any:
        torch = sys.modules["torch"]
        with torch.enable_grad():
            tensor = self._tensor(images).requires_grad_()
            scores = self._call(tensor)
            logits = scores.clamp_min(torch.finfo(scores.dtype).tiny).log() if of_logarithms else scores
            return torch.autograd.grad(logits, tensor, self._tensor(weights))[0]
