"""The codes, names and colours that the Global Human Settlement Layer gives its classes."""

CENTRE, DENSE, SEMI_DENSE, SUBURBAN = 30, 23, 22, 21
VILLAGE, LOW_DENSITY, VERY_LOW_DENSITY, WATER = 13, 12, 11, 10
#: At level 1, a class is the first digit of its code at level 2, and water is 0.
CITY, TOWN, RURAL = 3, 2, 1

#: By level and code.
NAMES = {
    1: {CITY: "urban centre", TOWN: "urban cluster", RURAL: "rural", 0: "water"},
    2: {
        CENTRE: "urban centre",
        DENSE: "dense urban cluster",
        SEMI_DENSE: "semi-dense urban cluster",
        SUBURBAN: "suburban or peri-urban",
        VILLAGE: "rural cluster",
        LOW_DENSITY: "low density rural",
        VERY_LOW_DENSITY: "very low density rural",
        WATER: "water",
    },
}
COLOURS: dict[int, dict[int, tuple[int, ...]]] = {
    1: {CITY: (255, 0, 0), TOWN: (255, 170, 0), RURAL: (115, 178, 115), 0: (122, 182, 245)},
    2: {
        CENTRE: (255, 0, 0),
        DENSE: (115, 38, 0),
        SEMI_DENSE: (168, 112, 0),
        SUBURBAN: (255, 255, 0),
        VILLAGE: (55, 86, 35),
        LOW_DENSITY: (171, 205, 102),
        VERY_LOW_DENSITY: (205, 245, 122),
        WATER: (122, 182, 245),
    },
}
