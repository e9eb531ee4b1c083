"""Kronecker products of single-site matrices, mostly without building them."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

# Up to this size, one whole product is cheaper to apply than its two halves.
WHOLE_PRODUCT_SIZE = 16


def kron(factors: Sequence[np.ndarray]) -> np.ndarray:
    """For each row, the Kronecker product of its sites' matrices, each of shape (rows, m, n)."""

    def join(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        product = left[:, :, None, :, None] * right[:, None, :, None, :]
        return product.reshape(len(product), left.shape[1] * right.shape[1], -1)

    return functools.reduce(join, factors)


def apply_product(factors: Sequence[np.ndarray], columns: np.ndarray) -> np.ndarray:
    """`kron(factors) @ columns`, for columns of shape (rows, size, any)."""
    if len(factors) == 1 or math.prod(each.shape[2] for each in factors) <= WHOLE_PRODUCT_SIZE:
        return kron(factors) @ columns
    rows, middle = len(columns), len(factors) // 2
    left, right = kron(factors[:middle]), kron(factors[middle:])
    half = left @ columns.reshape(rows, left.shape[2], -1)
    whole = right[:, None] @ half.reshape(rows, left.shape[1], right.shape[2], -1)
    return whole.reshape(rows, -1, columns.shape[2])


class ProductEntries(NamedTuple):
    """Non-zero entries of Kronecker products. An index is a row of digits, one for each site.

    Attributes:
        owners: Shape (entries,): the sum that each belongs to.
        rows: Shape (entries,): which of the given indices is its row.
        columns: Shape (entries, sites): the index of its column.
        values: Shape (entries,).
    """

    owners: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


@attrs.frozen(eq=False)
class ProductSums:
    """Matrices that are each a sum of Kronecker products with few factors other than the identity.

    Attributes:
        owners: Shape (products,): the sum that each product belongs to.
        sites: Shape (products, width). Short rows are padded with the number of sites.
        factors: Shape (products, width, size, size), padded with zeros to the largest site.
    """

    owners: np.ndarray
    sites: np.ndarray
    factors: np.ndarray

    @classmethod
    def of(
        cls, sums: Sequence[Sequence[Mapping[int, np.ndarray]]], sizes: Sequence[int]
    ) -> "ProductSums":
        """Each product maps sites to matrices, whose size is that site's in `sizes`."""
        products = [(owner, product) for owner, each in enumerate(sums) for product in each]
        width = max((len(product) for _, product in products), default=0)
        sites = np.full((len(products), width), len(sizes))
        factors = np.zeros((len(products), width, max(sizes), max(sizes)), complex)
        for number, (_, product) in enumerate(products):
            factors[number, len(product) :, 0, 0] = 1
            for slot, (site, matrix) in enumerate(product.items()):
                sites[number, slot] = site
                factors[number, slot, : sizes[site], : sizes[site]] = matrix
        return cls(np.array([owner for owner, _ in products], int), sites, factors)

    def entries(self, indices: np.ndarray) -> ProductEntries:
        """Those in the rows with these indices, of shape (rows, sites)."""
        products, rows = np.divmod(np.arange(len(self.owners) * len(indices)), len(indices))
        # The padding acts on one more site, whose digit is always 0.
        columns = np.pad(indices.astype(np.uint8), ((0, 0), (0, 1)))[rows]
        values = np.ones(len(rows), complex)
        for slot in range(self.sites.shape[1]):
            sites = self.sites[products, slot]
            options = self.factors[products, slot, columns[np.arange(len(rows)), sites]]
            kept, digits = np.nonzero(options)
            products, rows, columns = products[kept], rows[kept], columns[kept]
            values = values[kept] * options[kept, digits]
            columns[np.arange(len(kept)), sites[kept]] = digits
        return ProductEntries(self.owners[products], rows, columns[:, :-1], values)
