"""Bundle adjustment, in the camera model and file format of Bundle Adjustment in the Large (BAL).

See Agarwal, Snavely, Seitz and Szeliski, 2010. A camera has a rotation vector, a translation, a
focal length and two coefficients of radial distortion, and looks down its negative z axis. Nothing
is held fixed, so seven directions leave the cost unchanged.
"""

import bz2
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ..verdicts.case import Array
from .problem import BlockRows, Problem


def _rotations(vectors: Array) -> tuple[Array, Array]:
    """Return the matrix and the left Jacobian of each row's rotation, with that axis last."""
    angle = np.sqrt((vectors**2).sum(axis=1) + 1e-30)[:, None, None]
    K = np.cross(np.eye(3), vectors[:, None])  # K @ v is the cross product with v
    a, b = np.sin(angle) / angle, 2 * (np.sin(angle / 2) / angle) ** 2
    R, left = np.eye(3) + a * K + b * K @ K, np.eye(3) + b * K + (1 - a) / angle**2 * K @ K
    return np.moveaxis(R, 0, -1), np.moveaxis(left, 0, -1)


class Scene:
    """Observation i is of point `point[i]`, at `pixels[i]` in camera `camera[i]`.

    `x0` holds nine numbers for each camera, and then three for each point. Inside the methods the
    last axis runs over the observations.
    """

    def __init__(self, camera: np.ndarray, point: np.ndarray, pixels: Array, x0: Array) -> None:
        self.camera, self.point, self.pixels, self.x0 = camera, point, pixels, x0
        self.cameras, self.points = int(camera.max()) + 1, int(point.max()) + 1
        own = 9 * camera[:, None] + np.arange(9)
        seen = 9 * self.cameras + 3 * point[:, None] + np.arange(3)
        self._pattern = BlockRows(np.hstack([own, seen]), 2, x0.size)

    def _view(self, x: Array) -> tuple[Array, ...]:
        """Return R, the rotated points, their depths, their projections and the lenses."""
        cameras, points = np.split(x, [9 * self.cameras])
        cameras = cameras.reshape(-1, 9)
        R = _rotations(cameras[:, :3])[0].take(self.camera, axis=-1)
        rotated = np.einsum("ijm,jm->im", R, points.reshape(-1, 3).T.take(self.point, axis=-1))
        shift, lens = np.split(cameras[:, 3:].T.take(self.camera, axis=-1), 2)
        depth = -rotated[2] - shift[2]
        return R, rotated, depth, (rotated[:2] + shift[:2]) / depth, lens

    def residuals(self, x: Array) -> Array:
        *_, q, (focal, k1, k2) = self._view(x)
        s = q[0] ** 2 + q[1] ** 2
        return (focal * (1 + s * (k1 + k2 * s)) * q - self.pixels.T).ravel(order="F")

    def jacobian(self, x: Array) -> Array:
        R, rotated, depth, q, (focal, k1, k2) = self._view(x)
        s = q[0] ** 2 + q[1] ** 2
        distortion = 1 + s * (k1 + k2 * s)
        entries = np.empty((2, 12, s.size))
        by_shift = entries[:, 3:6]
        by_shift[:, :2] = (2 * k1 + 4 * k2 * s) * q[:, None] * q + distortion * np.eye(2)[..., None]
        by_shift[:, :2] *= focal / depth
        by_shift[:, 2] = by_shift[:, 0] * q[0] + by_shift[:, 1] * q[1]
        left = _rotations(x[: 9 * self.cameras].reshape(-1, 9)[:, :3])[1].take(self.camera, axis=-1)
        by_angle = np.cross(rotated[None], by_shift, axis=1)
        np.einsum("rim,ijm->rjm", by_angle, left, out=entries[:, :3])
        entries[:, 6:9] = q[:, None] * [distortion, focal * s, focal * s * s]
        np.einsum("rim,ijm->rjm", by_shift, R, out=entries[:, 9:])
        return self._pattern.matrix(entries)

    def problem(self) -> Problem:
        name = f"bundle adjustment, {self.cameras} cameras and {self.points:,} points"
        return Problem(name, self.residuals, self.jacobian, self.x0)

    def text(self) -> str:
        """Return the contents of a BAL file."""
        rows = zip(self.camera, self.point, *self.pixels.T, strict=True)
        lines = [(self.cameras, self.points, len(self.pixels)), *rows, *self.x0[:, None]]
        return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def read(path: Path) -> Scene:
    """Read a BAL file, which may be compressed by bzip2."""
    with (bz2.open if path.suffix == ".bz2" else open)(path, "rt") as file:
        count = int(file.readline().split()[2])
        numbers = np.array(file.read().split(), float)
    observations, x0 = numbers[: 4 * count].reshape(-1, 4), numbers[4 * count :]
    camera, point = observations[:, :2].T.astype(int)
    return Scene(camera, point, observations[:, 2:], x0)


def synthetic(seed: int, cameras: int = 50, points: int = 8000) -> Scene:
    """Cameras on a ring face a cloud of points, each of which three to six neighbours see.

    The pixels have noise of deviation 1. The start is some tens of pixels off, with no distortion.
    """
    rng = np.random.default_rng(seed)
    bearing = np.linspace(-3, 3, cameras)
    angles = np.column_stack([bearing, rng.normal(0, 0.2, (cameras, 2))])
    vectors = Rotation.from_euler("yxz", angles).as_rotvec()
    shifts = rng.normal([0, 0, -5], 0.3, (cameras, 3))
    lenses = rng.normal([800, -0.05, 0.01], [50, 0.02, 0.005], (cameras, 3))
    truth, cloud = np.hstack([vectors, shifts, lenses]), rng.uniform(-1.5, 1.5, (points, 3))

    views = np.minimum(rng.integers(3, 7, points), cameras)
    point = np.repeat(np.arange(points), views)
    offset = np.concatenate([rng.permutation(min(cameras, 10))[:k] for k in views])
    camera = (point + offset) % cameras
    exact = Scene(camera, point, np.zeros((point.size, 2)), np.append(truth, cloud))
    pixels = rng.normal(exact.residuals(exact.x0).reshape(-1, 2), 1.0)

    start = rng.normal(truth, np.repeat([0.03, 0.1, 20], 3))
    start[:, 7:] = 0
    return Scene(camera, point, pixels, np.append(start, rng.normal(cloud, 0.1)))
