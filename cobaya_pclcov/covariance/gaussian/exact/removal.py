"""Deprojection in the probes, as a correction of low rank that needs no pixels.

With t the orthonormal masked templates, cleaned maps have the covariance (1 − t tᵀ) Σ (1 − t tᵀ).
With T_a = Y† t_a, U_ac = Y† Σ^ac t_c and V_ac = t_aᵀ Σ^ac t_c, a response therefore becomes

    S^ac z − U_ac (T_c · z) − T_a (U_ca · z) + T_a V_ac (T_c · z).

These three are made where the fields lie, and then serve on any grid. A field that is centred is so
before it is cleaned.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Self

import numpy as np

from ....common import Array
from ....parallel.resources import check_memory
from ...estimator.deprojection import TemplateCovariance
from ...estimator.projectors import Projector
from ...fields import Pair, Signal
from ...geometry.base import Geometry
from ...workspace import Workspace


class Removal:
    def __init__(
        self,
        workspace: Workspace,
        signal: Signal,
        projectors: Mapping[str, Projector],
        names: Sequence[str],
        lmax: int,
    ) -> None:
        """Holds the modes up to `lmax`. Making one is a collective step of the workers."""
        geometry, fields = workspace.geometry, workspace.fields
        self.lmax = lmax
        tasks = [(name, i) for name, projector in projectors.items() for i in range(len(projector))]
        size = len(tasks) * (2 + sum(fields[name].size for name in names))
        remedy = "Use fewer templates, or `method: simulations`."
        check_memory(
            "templates", "probing", 2 * size * min(lmax**2, len(geometry.is_real) * 2), remedy
        )
        sigma = TemplateCovariance(workspace, signal, projectors, names)

        def transform(task: tuple[str, int]) -> tuple[Array, dict[str, Array], dict[str, Array]]:
            source, template = task[0], projectors[task[0]].template(task[1])
            pulled, u, v = sigma.samplings[source].pull(template), {}, {}
            for target in names:
                pushed = sigma.push(target, source, template, pulled)
                u[target] = sigma.samplings[target].modes(pushed, lmax)
                if target in projectors:
                    v[target] = projectors[target].amplitudes(pushed)
            return sigma.samplings[source].modes(template, lmax), u, v

        found = {}
        for batch in workspace.workers.batches(transform, tasks, "Templates in the covariance"):
            found.update(batch)
        self._t: dict[str, Array] = {}  # [template, component, mode]
        self._u: dict[Pair, Array] = {}  # [template of c, component of a, mode]
        self._v: dict[Pair, Array] = {}  # [template of a, template of c]
        for c, projector in projectors.items():
            t, u, v = zip(*(found.pop((c, i)) for i in range(len(projector))), strict=True)
            self._t[c] = np.array(t)
            self._u |= {(a, c): np.array([row[a] for row in u]) for a in names}
            self._v |= {(a, c): np.transpose([row[a] for row in v]) for a in projectors}

    def on(self, geometry: Geometry) -> Self:
        """With the modes of the full geometry, or of a reduced one."""
        other = copy(self)
        other._t = {key: geometry.truncated(values) for key, values in self._t.items()}
        other._u = {key: geometry.truncated(values) for key, values in self._u.items()}
        return other

    def correction(
        self, a: str, c: str, component: int, dot: Callable[[Array], Array]
    ) -> Array | int:
        """What to add to S^ac z, for a probe in this component of c. `dot` multiplies by it."""
        change: Array | int = 0
        if c in self._t:
            taken = dot(self._t[c][:, component])
            change = change - np.tensordot(taken, self._u[a, c], 1)
        if a in self._t:
            amplitudes = -dot(self._u[c, a][:, component])
            if c in self._t:
                amplitudes += self._v[a, c] @ taken
            change = change + np.tensordot(amplitudes, self._t[a], 1)
        return change
