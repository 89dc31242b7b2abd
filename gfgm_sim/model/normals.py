"""Correlated normals in a form whose size is that of their structure."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gfgm_sim.numerics.tolerances import SAME
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.sampling.factors import NormalFactors


class Normals(NamedTuple):
    """Hidden normals in a sequence, and then the ``d`` visible ones, which load on hidden ones only.

    Each is a weighted sum of earlier ones plus an independent part. That holds a full matrix, factors and trees alike.
    """

    links: sparse.csr_array
    """The weights of the hidden normals on each other; strictly lower triangular."""
    fresh: FloatArray
    """The variance of each hidden normal's independent part."""
    loadings: sparse.csr_array
    """The weights of the visible normals on the hidden ones."""
    own: FloatArray
    """The variance of each visible normal's independent part."""

    @classmethod
    def of_factors(cls, loadings: FloatArray, own: FloatArray) -> "Normals":
        """On independent standard factors."""
        count = loadings.shape[1]
        return cls(sparse.csr_array((count, count)), np.ones(count), sparse.csr_array(loadings), own)

    @classmethod
    def of_common_factors(cls, factors: NormalFactors) -> "Normals":
        """The first hidden normal is common to all, and those of any sectors follow it."""
        loading, d = factors.loading, len(factors.loading)
        if factors.sectors is None:
            return cls.of_factors(loading[:, None], 1 - loading**2)
        of_risk, common = factors.sectors
        count = 1 + len(common)
        links = sparse.csr_array((common, (np.arange(1, count), np.zeros(count - 1, int))), shape=(count, count))
        loadings = sparse.csr_array((loading, (np.arange(d), 1 + of_risk)), shape=(d, count))
        return cls(links, np.append(1, 1 - common**2), loadings, 1 - loading**2)

    @classmethod
    def of_matrix(cls, matrix: FloatArray) -> "Normals":
        """With this positive semi-definite correlation matrix, which may be singular."""
        values, vectors = np.linalg.eigh(matrix)
        kept = values > SAME * values[-1]
        root = vectors[:, kept] * np.sqrt(values[kept])
        triangle = np.array(np.linalg.qr(root.T, mode="r")).T  # Half the work in every draw.
        triangle *= np.where(np.diag(triangle) < 0, -1, 1)  # LAPACK's choice of signs must not change the draws.
        return cls.of_factors(triangle / np.linalg.norm(triangle, axis=1, keepdims=True), np.zeros(len(matrix)))

    def scaled(self, by: FloatArray) -> "Normals":
        """With each visible normal multiplied by its own number."""
        return self._replace(loadings=sparse.csr_array(sparse.diags_array(by) @ self.loadings), own=self.own * by**2)

    def reordered(self, order: list[int]) -> "Normals":
        return self._replace(loadings=self.loadings[order], own=self.own[order])

    def plus(self, other: "Normals") -> "Normals":
        """The sum of the two, taken as independent."""
        return Normals(
            links=sparse.block_diag([self.links, other.links], format="csr"),
            fresh=np.append(self.fresh, other.fresh),
            loadings=sparse.hstack([self.loadings, other.loadings], format="csr"),
            own=self.own + other.own,
        )

    def cov_dot(self, columns: FloatArray) -> FloatArray:
        """The visible normals' covariance matrix times these columns."""
        from scipy.sparse.linalg import splu

        result = self.own[:, None] * columns
        if len(self.fresh):
            steps = splu(sparse.csc_array(sparse.eye_array(len(self.fresh)) - self.links))
            on_fresh_parts = steps.solve(self.loadings.T @ columns, trans="T")
            result += self.loadings @ steps.solve(self.fresh[:, None] * on_fresh_parts)
        return result

    def draw(self, n: int, generator: np.random.Generator) -> FloatArray:
        """With a row for each visible normal."""
        from gfgm_sim.sampling.scores import SparseRows, combine

        links, loadings = self.links, self.loadings
        rows = SparseRows(
            starts=np.append(links.indptr[:-1], links.nnz + loadings.indptr).astype(np.int64),
            columns=np.append(links.indices, loadings.indices).astype(np.int64),
            weights=np.append(links.data, loadings.data),
        )
        deviations = np.sqrt(np.append(self.fresh, self.own))
        values = np.empty((len(deviations), n))
        combine(rows, deviations, generator, values)
        return values[len(self.fresh) :]
