"""Reads a chip plot as a viewer would: by the names in its circles."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib import colors

WHITE, GREY = "#ffffff", "#cccccc"


class Site(NamedTuple):
    place: tuple[float, float]
    colour: str


class Edge(NamedTuple):
    points: np.ndarray
    colour: str


def sites(ax):
    circles, found = ax.collections[0], {}
    for outline, fill in zip(circles.get_paths(), circles.get_facecolors(), strict=True):
        centre = outline.get_extents().get_points().mean(axis=0)
        (name,) = [text for text in ax.texts if np.allclose(text.get_position(), centre)]
        found[name.get_text()] = Site(name.get_position(), colors.to_hex(fill))
    return found


def edges(ax):
    """Keyed by the sorted names at their ends."""
    ribbons, named, found = ax.collections[1], sites(ax), {}
    for outline, fill in zip(ribbons.get_paths(), ribbons.get_facecolors(), strict=False):
        one_side, other_side = np.split(outline.vertices[:-1], 2)
        points = (one_side + other_side[::-1]) / 2
        ends = [
            name
            for name, site in named.items()
            if min(math.dist(site.place, end) for end in points[[0, -1]]) < 1e-9
        ]
        found[tuple(sorted(ends))] = Edge(points, colors.to_hex(fill))
    return found


def colour_bar(ax, label):
    (bar,) = [other._colorbar for other in ax.figure.axes if other.get_ylabel() == label]
    return bar


def colour(ax, label, value):
    """What the colour bar with this label shows for a value."""
    return colors.to_hex(colour_bar(ax, label).mappable.to_rgba(value))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]
