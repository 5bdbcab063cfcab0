"""The Degree of Urbanisation of Europe's census grid, beside a plain version in scipy.ndimage.

Run with ``python -m benchmarks.settlements``. Both versions read the file, and use one thread.
"""

from __future__ import annotations

import time

import numpy as np
import rasterio
from scipy import ndimage

import geo
from benchmarks.harness import real_data, verdict

FOUR, EIGHT = (ndimage.generate_binary_structure(2, rank) for rank in (1, 2))
RING = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.uint8)


def large_groups(
    cells: np.ndarray, people: np.ndarray, joins: np.ndarray, least: float
) -> np.ndarray:
    labels, _ = ndimage.label(cells, joins)
    large = np.bincount(labels[cells], people[cells], 1) >= least
    return (np.cumsum(large, dtype=np.int32) * large)[labels]


def plain_centres(people: np.ndarray, density: np.ndarray, water: np.ndarray) -> np.ndarray:
    """Each centre is smoothed and filled in a box of its own, which is the quick way in SciPy."""
    centres = large_groups(density >= 1500, people, FOUR, 50_000)
    boxes = dict(enumerate(ndimage.find_objects(centres), start=1))
    active = set(boxes)
    while active:
        added = []
        for number in sorted(active):
            box = boxes[number] = tuple(
                slice(max(s.start - 2, 0), s.stop + 2) for s in boxes[number]
            )
            labels = centres[box]
            votes = ndimage.convolve((labels == number).view(np.uint8), RING, mode="constant")
            valid = ndimage.convolve((~water[box]).view(np.uint8), RING, mode="constant", cval=1)
            if (joins := (labels == 0) & ~water[box] & (2 * votes > valid)).any():
                added.append((number, joins))
        for number, joins in added:
            centres[boxes[number]][joins] = number
        active = {number for number, _ in added}
    for number, box in boxes.items():
        labels = centres[box]
        holes, count = ndimage.label(
            ndimage.binary_fill_holes(labels == number) & (labels != number)
        )
        for hole in range(1, count + 1):
            if (holes == hole).sum() < 15 and not labels[holes == hole].any():
                labels[holes == hole] = number
    return centres > 0


def plain_classes(people: np.ndarray, land: np.ndarray | None = None) -> np.ndarray:
    """The UN's rules on whole arrays. Cells with people must have some land."""
    water = np.isnan(people) if land is None else (land < 0.5) & ~(people > 0)
    people = np.nan_to_num(people)
    density = people if land is None else people / np.where(land > 0, land, 1)
    centres = plain_centres(people, density, water)
    dense = large_groups(density >= 1500, people, FOUR, 5000) > 0
    urban = large_groups(density >= 300, people, EIGHT, 5000) > 0
    close = ndimage.maximum_filter(centres | dense, 5, mode="constant")
    classes = np.full(people.shape, 11, np.uint8)
    classes[water] = 10
    classes[density >= 50] = 12
    classes[large_groups(density >= 300, people, EIGHT, 500) > 0] = 13
    classes[urban] = 21
    classes[large_groups((density >= 900) & urban & ~close, people, FOUR, 2500) > 0] = 22
    classes[dense] = 23
    classes[centres] = 30
    return classes


def main() -> None:
    path = real_data() / "grids" / "europe" / "population_2021.tif"

    def plain() -> np.ndarray:
        with rasterio.open(path) as file:
            return plain_classes(file.read(1))

    jobs = {"scipy.ndimage": plain, "Ecumene": lambda: geo.degree_of_urbanisation(path, workers=1)}
    seconds, results = dict.fromkeys(jobs, np.inf), {}
    for _ in range(3):
        for name, job in jobs.items():
            start = time.process_time()
            results[name] = job()
            seconds[name] = min(seconds[name], time.process_time() - start)
    for name, taken in seconds.items():
        verdict(f"{name}, processor seconds", taken)
    verdict("Times as fast", seconds["scipy.ndimage"] / seconds["Ecumene"], at_least=2)
    differ = (results["Ecumene"].read() != results["scipy.ndimage"]).sum()
    verdict("Cells that differ", differ, at_most=0)


if __name__ == "__main__":
    main()
