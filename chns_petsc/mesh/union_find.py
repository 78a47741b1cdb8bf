"""Connected components by union-find: of the cells of one box, and of the graph that joins the boxes' pieces."""

import numpy as np

from chns_petsc.backend.compile import inline, kernel
from chns_petsc.mesh.stencil import ONE, Array, Mesh


@inline
def _root(parent: Array, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel
def label_box(mesh: Mesh, member: Array, is_open: Array | None, pieces: Array, parent: Array, first: Array) -> int:
    """Number the box's own pieces from 1 in `pieces`, which starts as zeros, and return how many there are.

    `first` gets each one's first cell, counted through the box without its ghosts. It and `parent` need room for
    one more entry than the box has runs of joined members along x.
    """
    runs = 0
    for row in range(mesh.rows.size):
        for k in range(mesh.width):
            c = mesh.rows[row] + k
            if not member[c]:
                continue
            run = pieces[c - ONE] if is_open is None or is_open[0, c] else 0
            if run == 0:
                run = runs = runs + 1
                parent[run], first[run] = run, row * np.int64(mesh.width) + np.int64(k)
            pieces[c] = run
            for axis in range(1, len(mesh.strides)):
                other = pieces[c - mesh.strides[axis]] if is_open is None or is_open[axis, c] else 0
                if other and parent[other] != parent[run]:
                    a, b = _root(parent, run), _root(parent, other)
                    parent[max(a, b)] = min(a, b)
    count = parent[0] = 0
    for run in range(1, runs + 1):  # a parent comes before its children, and so already holds its number
        if parent[run] == run:
            count += 1
            parent[run], first[count] = count, first[run]
        else:
            parent[run] = parent[parent[run]]
    for row in range(mesh.rows.size):
        for c in range(mesh.rows[row], mesh.rows[row] + mesh.width):
            pieces[c] = parent[pieces[c]]
    return count


@kernel
def overlap_runs(mesh: Mesh, old: Array, old_region: Array, new: Array, new_region: Array, runs: Array) -> int:
    """Write (old region, new region, cells) for each run of cells in pieces of two labellings. Returns their number."""
    count = 0
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            if old[c] and new[c]:
                first, second = old_region[old[c]], new_region[new[c]]
                if count == 0 or runs[count - 1, 0] != first or runs[count - 1, 1] != second:
                    runs[count, 0], runs[count, 1], runs[count, 2] = first, second, 0
                    count += 1
                runs[count - 1, 2] += 1
    return count


@inline
def _hang_from_root(parent: Array, shifts: Array, node: int) -> int:
    """Make a node the child of its root. A node's shifts are counted from its parent, and a root's are zero."""
    while parent[parent[node]] != parent[node]:
        walker = node
        while parent[parent[walker]] != parent[walker]:
            above = parent[walker]
            for axis in range(shifts.shape[1]):
                shifts[walker, axis] += shifts[above, axis]
            parent[walker] = parent[above]
            walker = parent[above]
    return parent[node]


@kernel
def join_pieces(joints: Array, parent: Array, shifts: Array, winds: Array) -> None:
    """Give each piece the lowest of those joined to it as its `parent`, and the periods that move it next to that.

    A joint is (upper piece, lower piece, the axis of the periodic side between them or −1). A root `winds` along
    the axes on which no shifts fit all its joints.
    """
    for n in range(len(joints)):
        upper, lower, seam = joints[n, 0], joints[n, 1], joints[n, 2]
        a, b = _hang_from_root(parent, shifts, upper), _hang_from_root(parent, shifts, lower)
        root, child = min(a, b), max(a, b)
        for axis in range(shifts.shape[1]):
            misfit = shifts[lower, axis] + (axis == seam) - shifts[upper, axis]
            if a == b:
                winds[root, axis] |= misfit != 0
            else:
                shifts[child, axis] = misfit if child == a else -misfit
                winds[root, axis] |= winds[child, axis]
        parent[child] = root
    for piece in range(parent.size):
        _hang_from_root(parent, shifts, piece)
