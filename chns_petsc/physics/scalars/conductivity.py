"""The conductivity on faces between two fluids.

Layers conduct across with the harmonic mean, and along with the linear one. At the ratios of a gas and a liquid, a
tail of either mean would move the interface by several cells. So each face takes the two fluids as a sharp interface
divides its control volume. At a high ratio even that lets the good conductor reach too far. Its surface is then at one
value, for which the harmonic mean along the line between the two centres is of second order (Liu, Fedkiw and Kang).
"""

from chns_petsc.backend.compile import kernel, no_overlap
from chns_petsc.mesh.operators import inverse_distance, inverse_width
from chns_petsc.mesh.stencil import Array, Mesh, clipped, larger, pick

LEVEL_BELOW = 0.5  # of the slope that a tanh profile has at the same φ. There φ is a mixture
MIXED = 1.6  # the range of φ over which a mixture passes from one conductivity to the other


@kernel
def mix_conductivity(mesh: Mesh, phi: Array, plus: float, minus: float, epsilon: float, out: Array) -> None:
    no_overlap()
    likeness = 2.0 * (plus * minus) ** 0.5 / (plus + minus)
    for j in range(len(mesh.strides)):
        along = pick(mesh.strides, j)
        for start in mesh.rows:
            for c in range(start, start + mesh.width):
                below = c - along
                middle, rise = 0.5 * (phi[c] + phi[below]), abs(phi[c] - phi[below])
                own_rise = rise
                across2 = slope2 = (rise * inverse_distance(mesh, j, c)) ** 2 + 1e-200
                for n in range(1, len(mesh.strides)):
                    k = (j + n) % len(mesh.strides)
                    aside = pick(mesh.strides, k)
                    other = 0.25 * (phi[c + aside] - phi[c - aside] + phi[below + aside] - phi[below - aside])
                    rise, slope2 = larger(rise, abs(other)), slope2 + (other * inverse_width(mesh, k, c)) ** 2
                least2 = 0.5 * (LEVEL_BELOW / epsilon * (1.0 - middle * middle)) ** 2 + 1e-200
                blur = larger(MIXED * (1.0 - slope2 / least2), 1e-30)
                share, normal2 = 0.5 + clipped(middle / larger(rise, blur), 0.5), across2 / slope2
                linear, dual = share * plus + (1.0 - share) * minus, share * minus + (1.0 - share) * plus
                # 1 / K is the mean of the two means' inverses, weighted by the normal
                mixed = linear * plus * minus / (normal2 * dual * linear + (1.0 - normal2) * plus * minus)
                on_line = 0.5 + clipped(middle / larger(own_rise, blur), 0.5)
                in_series = plus * minus / (on_line * minus + (1.0 - on_line) * plus)
                out[j, c] = likeness * mixed + (1.0 - likeness) * in_series
