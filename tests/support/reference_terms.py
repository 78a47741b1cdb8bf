"""What the high-resolution scheme and the options add to `reference.py`, as docs/method.md defines it.

Only the calibrated numbers come from the package, and tests/physics/test_calibration.py checks those.
"""

import math

import numpy as np
from scipy.ndimage import convolve1d

from chns_petsc.physics.cahn_hilliard.calibration import calibrate


def second_difference(mesh, q, axis):
    return np.diff(mesh.padded(q, axis), 2, axis=-1 - axis)


def stiffness(mesh, case, q):
    """A q"""
    total = 0
    for axis, h in enumerate(mesh.h):
        weights = [1, 1 / 12, calibrate(h / case.physics.epsilon)[0]] if case.scheme.high_resolution else [1]
        power = q
        for weight in weights:
            power = -(h**2) * mesh.difference(mesh.gradient(power)[axis], axis)
            total = total + weight * power / h**2
    return total


def well_correction(mesh, case, phi):
    """Q(φ)"""
    gammas = calibrate(max(mesh.h) / case.physics.epsilon)[1:] if case.scheme.high_resolution else [0]
    return sum(gamma * np.maximum(1 - phi**2, 0) ** n for n, gamma in enumerate(gammas, 3))


def quotient(function, a, b):
    """(f(a) − f(b)) / (a − b); or, where that would be lost in round-off, f′ by a complex step."""
    close = abs(a - b) < 1e-6
    slope = function((a + b) / 2 + 1e-30j).imag / 1e-30
    return np.where(close, slope, (function(a) - function(b)) / np.where(close, 1, a - b))


def smooth_step(phi):
    return phi - phi**3 / 3


def smooth_faces(mesh, q, axis):
    second = second_difference(mesh, q, axis)
    return mesh.on_faces(q - second / 6 + second_difference(mesh, second, axis) / 30, axis)


def profile_faces(mesh, phi, axis):
    """`smooth_faces`, and what that misses of the value which moves the tanh through the face's two cells."""
    with np.errstate(divide="ignore", invalid="ignore"):
        xi = np.arctanh(mesh.padded(np.clip(phi, -1, 1), axis))
        left, right = np.delete(xi, -1, -1 - axis), np.delete(xi, 0, -1 - axis)
        middle, steepness = (left + right) / 2, np.clip(np.tanh((right - left) / 2), -0.5, 0.5)
        cells = np.array([np.tanh(middle + n * np.arctanh(steepness)) for n in range(-5, 6, 2)])
    smooth = (cells[2:4] - np.diff(cells, 2, axis=0)[1:3] / 6 + np.diff(cells, 4, axis=0) / 30).mean(axis=0)
    d = 2 * sum(steepness**n / n for n in range(1, 10, 2))  # the step of ξ, by five terms of its series
    t = np.tanh(middle)
    second, fourth = -2 * t * (1 - t**2), 8 * t * (1 - t**2) * (2 - 3 * t**2)
    defect = (t - d**2 * second / 24 + 7 * d**4 * fourth / 5760 - smooth) * (1 - t**2) / (1.003 - t**2)
    return smooth_faces(mesh, phi, axis) + np.nan_to_num(defect)


def courant_number(mesh, u, tau):
    speeds = [np.delete(abs(v), 0, -1 - axis) + np.delete(abs(v), -1, -1 - axis) for axis, v in enumerate(u)]
    return tau * sum(speed / (2 * h) for speed, h in zip(speeds, mesh.widths, strict=True)).max()


def traced(mesh, b, u, source, tau):
    """The mean of φ over the time τ in which u carries it on from b."""

    def rate(faces, q):
        return -mesh.divergence([faces(mesh, q, axis) * u[axis] for axis in mesh.axes])

    parts = max(math.ceil(courant_number(mesh, u, tau)), 1)
    step, means = tau / parts, []
    b = b + np.clip(tau * source, -0.5, 0.5) / 2
    for _ in range(parts):
        r1 = rate(profile_faces, b)
        r2 = rate(smooth_faces, r1)
        r3 = rate(smooth_faces, r2)
        means.append(b + step * r1 / 2 + step**2 * r2 / 6 + step**3 * r3 / 24)
        b = b + step * r1 + step**2 * r2 / 2 + step**3 * r3 / 6
    return np.mean(means, axis=0)


def viscosity(mesh, physics, c, edge, is_sharp):
    """η in cells, or on the edges between two axes."""

    def there(q):
        return mesh.on_faces(mesh.on_faces(q, edge[0]), edge[1]) if edge else q

    plus = (1 + there(np.clip(c, -1, 1))) / 2
    if (
        physics.viscosity_mixing == "oriented" and is_sharp
    ):  # half as wide a profile squares the ratio of the two fractions
        plus = plus**2 / (plus**2 + (1 - plus) ** 2)
    linear = plus * physics.viscosity.plus + (1 - plus) * physics.viscosity.minus
    harmonic = 1 / (plus / physics.viscosity.plus + (1 - plus) / physics.viscosity.minus)
    if physics.viscosity_mixing != "oriented":
        return {"linear": linear, "harmonic": harmonic}[physics.viscosity_mixing]
    slopes = [2 * mesh.difference(mesh.on_faces(c, axis), axis) for axis in mesh.axes]
    steepness, half_tanh = sum(np.square(slopes)) + 1e-200, np.maximum(1 - c**2, 0) / (8**0.5 * physics.epsilon)
    trust = 1 - np.maximum(1 - steepness / np.maximum(half_tanh**2, 1e-200), 0) ** 2
    n2 = [there(trust * slope**2 / steepness) for slope in slopes]
    trust, n2 = sum(n2), [part / (sum(n2) + 1e-300) for part in n2]
    shear = n2[edge[0]] + n2[edge[1]] - 4 * n2[edge[0]] * n2[edge[1]] if edge else 2 - 2 * sum(np.square(n2))
    shear = trust**2 * shear + (1 - trust**2) / 2
    s, linear, harmonic = np.clip(shear, 0, 1), np.sqrt(linear), np.sqrt(harmonic)
    return linear * harmonic * (s * harmonic + (1 - s) * linear) / (s * linear + (1 - s) * harmonic)


def saturated(phi, mu, volume):
    """Both fluids, shifted by half of what their μ lacks of the interface's."""
    interface, pure = volume * np.maximum(1 - phi**2, 0), volume * np.maximum(phi**2 - 0.81, 0)
    if not (interface.any() and pure.any()):
        return phi
    return phi + (np.average(mu, weights=interface) - np.average(mu, weights=pure)) / 2 * np.minimum(phi**2, 1)


def dissolved(mesh, phi):
    return mesh.integral(phi * (phi**2 - 1) / 2)


def interface_mean(mesh, case, phi, q):
    """S[t² q] / S[t²]"""

    def smoothed(values):
        if not case.physics.flow:
            return np.full_like(values, values.sum())
        for axis in mesh.axes:
            mode = "wrap" if mesh.periodic[axis] else "reflect"
            cells = case.physics.epsilon / mesh.h[axis]
            for _ in range(np.clip(int((cells / 0.8) ** 2 + 0.01), 1, 32)):
                values = convolve1d(values, np.array([1, 2, 3, 4, 3, 2, 1]) / 16, -1 - axis, mode=mode)
        return values

    weight = mesh.volume() * np.maximum(1 - phi**2, 0) ** 2
    return np.clip(smoothed(weight * q) / np.maximum(smoothed(weight), 1e-6 * mesh.volume()), -0.5, 0.5)


def in_cells(q, axis):
    return (np.delete(q, 0, -1 - axis) + np.delete(q, -1, -1 - axis)) / 2


def central(mesh, q):
    """The mean of the differences across a cell's two faces, weighted by their volumes, over its width."""
    sides = zip(mesh.gradient(q), mesh.distances, mesh.widths, strict=True)
    return [in_cells(g * d * d, axis) / (in_cells(d, axis) * w) for axis, (g, d, w) in enumerate(sides)]


def anisotropic_flux(mesh, physics, c, mu):
    """K Dμ"""
    t2, slopes = np.maximum(1 - c**2, 0) ** 2, central(mesh, np.arctanh(np.clip(c, -0.9995, 0.9995)))
    n = slopes / np.maximum(np.linalg.norm(slopes, axis=0), 0.1 / physics.epsilon)
    identity = np.eye(len(n)).reshape(len(n), len(n), *[1] * c.ndim)
    across = n[:, None] * n + (1 - (n**2).sum(axis=0)) * identity
    along, floor = physics.mobility_along, physics.mobility_floor
    tensor = physics.mobility * (t2 * (along * identity + (1 - along) * across) + floor * identity)
    flows = [in_cells(mesh.volume(j) * slope, j) for j, slope in enumerate(mesh.gradient(mu))]
    largest = np.max([in_cells(mesh.volume(j), j) for j in mesh.axes], axis=0)
    crossed = np.einsum("jk...,k...->j...", tensor * (1 - identity), flows / largest)
    return [
        mesh.off_walls(mesh.on_faces(tensor[j, j], j) * slope + mesh.on_faces(crossed[j], j), j)
        for j, slope in enumerate(mesh.gradient(mu))
    ]


def tail_flux(mesh, physics, phi, u):
    """(π² / 12) ε² (I − n nᵀ) (∇φ·∇) u, on the faces."""
    epsilon, sigma = physics.epsilon, physics.surface_tension
    time = (physics.density.mean * epsilon**3 / sigma) ** 0.5 + 12 * physics.viscosity.mean * epsilon / sigma
    factor = math.pi**2 / 12 * min(epsilon**2, physics.mobility * time / 30)

    def slope(padded, j):
        return mesh.difference(in_cells(padded, j), j)

    def velocity_slope(i, j):
        return mesh.difference(u[i], i) if i == j else in_cells(slope(mesh.padded_velocity(u[i], i, j), j), i)

    slopes = np.array([slope(mesh.padded(phi, j), j) for j in mesh.axes])
    shear = np.array([sum(slopes[j] * velocity_slope(i, j) for j in mesh.axes) for i in mesh.axes])
    squared = (slopes**2).sum(axis=0)
    flux = (squared * shear - (slopes * shear).sum(axis=0) * slopes) / np.maximum(squared, (0.03 / epsilon) ** 2)
    flux *= np.minimum(2 * np.maximum(1 - phi**2, 0) ** 2 / (epsilon**2 * squared + 1e-200), 1)
    for axis, ends in enumerate(mesh.sides):
        for end, side in zip([0, -1], ends, strict=True):
            np.moveaxis(flux, -1 - axis, 0)[end] *= side.type != "no-slip"
    return [mesh.off_walls(mesh.on_faces(factor * flux[i], i), i) for i in mesh.axes]


def missed_heaviness(mesh, c, axis):
    """By Gauss's quadrature along the tanh through each face's two cells."""
    xi = np.arctanh(mesh.padded(np.clip(c, -0.999, 0.999), axis))
    low, high = np.delete(xi, -1, -1 - axis), np.delete(xi, 0, -1 - axis)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    along = 1.5 * smooth_step(np.tanh((low + high)[..., None] / 2 + (high - low)[..., None] / 2 * nodes)) @ weights / 2
    return along - 0.75 * (smooth_step(np.tanh(low)) + smooth_step(np.tanh(high)))
