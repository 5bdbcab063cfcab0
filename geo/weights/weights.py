"""Spatial weights, and their exchange with files, matrices and libpysal."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from geo.core.archive import load_archive, save_archive
from geo.core.errors import InputError, check_choice, strict_bools
from geo.core.fetching import local
from geo.core.source import Source
from geo.tables import TableLike, read_table
from geo.weights import files, kernels
from geo.weights.building import FromPlaces
from geo.weights.matrices import MatrixLike, labelled_links

if TYPE_CHECKING:
    from libpysal.graph import Graph
    from libpysal.weights import W


@strict_bools
@dataclass(frozen=True, eq=False, repr=False)
class Weights(FromPlaces):
    """Spatial weights: an unscaled kernel K between units that are known by id.

    Build them with a class method; they never change. A model cuts K to the units that are present,
    and only then divides each row by its sum::

        W_ij = K_ij / sum_k K_ik

    Distances are great-circle in a geographic CRS, and planar in a projected one.

    Examples
    --------
    >>> import geo
    >>> import pandas as pd
    >>> towns = pd.DataFrame({"town": list("abc"), "lon": [0, 1, 3], "lat": [0, 0, 0]})
    >>> weights = geo.Weights.inverse_distance(towns, id="town", alpha=1)
    >>> weights.block(["a", "b", "c"]).matrix[0].round(2).tolist()
    [0.0, 0.75, 0.25]
    """

    @classmethod
    def from_matrix(cls, matrix: MatrixLike | TableLike, ids: Iterable | None = None) -> Weights:
        """Take weights from a square matrix.

        A matrix that was row-standardised from a symmetric one is recognised as such.

        Parameters
        ----------
        matrix : array_like, sparse matrix, DataFrame, str or path
            The kernel. A table has the ids in its header, and in its index or first column.
        ids : iterable, optional
            The id of each row of an array. By default they are numbered from 0.

        Returns
        -------
        Weights
            The weights.

        Examples
        --------
        >>> import geo
        >>> geo.Weights.from_matrix([[0, 2], [2, 0]], ids=["a", "b"]).ids.tolist()
        ['a', 'b']
        """
        name = "the matrix"
        if isinstance(matrix, str | os.PathLike):
            matrix, name = read_table(matrix), Source.parse(matrix).label
        return cls._from_links(matrix, ids, name, "a given matrix")

    @classmethod
    def from_libpysal(cls, weights: Graph | W) -> Weights:
        """Take weights from libpysal, with their ids.

        Parameters
        ----------
        weights : libpysal.graph.Graph or libpysal.weights.W
            The weights to copy.

        Returns
        -------
        Weights
            The weights.
        """
        ids = getattr(weights, "unique_ids", getattr(weights, "id_order", None))
        if ids is None or not hasattr(weights, "sparse"):
            raise InputError(
                f"Expected a libpysal Graph or W with ids, not a {type(weights).__name__}. "
                "For a matrix, use Weights.from_matrix."
            )
        return cls._from_links(weights.sparse, list(ids), "the libpysal weights", "from libpysal")

    @classmethod
    def read(
        cls,
        source: str | os.PathLike[str],
        *,
        values: str | None = None,
        encoding: str | None = None,
    ) -> Weights:
        """Read a .gal or .gwt file, a matrix in any kind of table, or a saved .weights file.

        Parameters
        ----------
        source : str or path
            The file or its address.
        values : {"weights", "distances", "ignore"}, optional
            What the third column of a GWT file holds. The inverses of distances become the kernel,
            and "ignore" gives every link the same weight.
        encoding : str, optional
            The encoding of a text file.

        Returns
        -------
        Weights
            The weights.
        """
        parsed = Source.parse(source)
        given = {"values": values, "encoding": encoding}
        options = parsed.options | {key: value for key, value in given.items() if value}
        with local(parsed.with_options(options).checked()) as file:
            if file.path.suffix.lower() in files.LINK_LISTS:
                links, ids = files.read_links(file)
                return cls._from_links(links, ids, parsed.label, f"the links in {parsed.name}")
            if files.is_archive(file.path):
                return cls.from_parts(load_archive(str(file), ["weights"])[1])
            return cls.from_matrix(str(file))

    @classmethod
    def from_parts(cls, parts: Mapping[str, Any]) -> Weights:
        """Rebuild the weights that `to_parts` took apart.

        Parameters
        ----------
        parts : dict
            What `to_parts` returned.

        Returns
        -------
        Weights
            The weights.
        """
        kernel = kernels.kernel_from_parts(parts["kernel"])
        return cls(pd.Index(parts["ids"]), kernel, tuple(parts["unlocated"]))

    def to_libpysal(self, *, kind: str = "W", standardise: bool = True) -> Graph | W:
        """Copy the weights for libpysal.

        Parameters
        ----------
        kind : {"W", "Graph"}, default "W"
            The class of the copy.
        standardise : bool, default True
            Whether to row-standardise the copy, or to leave the kernel unscaled.

        Returns
        -------
        libpysal.weights.W or libpysal.graph.Graph
            The copy, with the same ids.
        """
        import libpysal

        check_choice("kind", kind, ("W", "Graph"))
        links, ids = self._links(), self._ids.tolist()
        if kind == "Graph":
            graph = libpysal.graph.Graph.from_sparse(links, ids=ids)
            return graph.transform("r") if standardise else graph
        spans = dict(zip(ids, map(slice, links.indptr[:-1], links.indptr[1:]), strict=True))
        copy = libpysal.weights.W(
            {unit: [ids[j] for j in links.indices[span]] for unit, span in spans.items()},
            {unit: links.data[span].tolist() for unit, span in spans.items()},
            id_order=ids,
            silence_warnings=True,
        )
        if standardise:
            copy.transform = "r"
        return copy

    def to_parts(self) -> dict[str, Any]:
        """Take the weights apart, to embed them in a saved file.

        Returns
        -------
        dict
            Plain values and arrays. Inverse distances are kept as coordinates.
        """
        kernel = self._kernel.to_parts()
        return {"ids": self.ids, "kernel": kernel, "unlocated": list(self._unlocated)}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the unscaled kernel to a file.

        Parameters
        ----------
        path : str or path
            A .gal or .gwt file, a table such as .csv, or a .weights file, which any other suffix
            gives too. Only the last lets `with_alpha` change the power later.
        """
        suffix = os.path.splitext(path)[1].lower()
        if suffix in files.LINK_LISTS:
            files.write_links(path, self._links(), self._ids)
        elif suffix in files.TABLES:
            kernels.require_dense(len(self))
            files.write_matrix(path, self._links(), self._ids)
        else:
            save_archive(path, "weights", self.to_parts())

    @classmethod
    def _from_links(
        cls, matrix: MatrixLike, ids: Iterable | None, name: str, label: str
    ) -> Weights:
        links, index = labelled_links(matrix, ids, name)
        return cls(index, kernels.stored_kernel(links, label))._reported()

    def _links(self) -> sparse.csr_array:
        if self.dense:
            kernels.require_links(len(self) ** 2)
        return sparse.csr_array(self._kernel.cut(np.arange(len(self))))
