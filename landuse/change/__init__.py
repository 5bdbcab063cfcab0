"""Change between maps: transition tables, simulated futures, and their validation.

`simulate` checks a scenario and works out its `demand` (`plan`), learns the `potentials`, steps the
last map forward by their `allocation` (`futures`), and tabulates the runs (`results`).

Some words have one meaning throughout:

- A class is its `place` in the legend, or -1 where there is none, and an array of `places` is a
  map. A cell is its number, counted row by row.
- A transition goes from the class of `origin` to the class `gained`. `flows` count its cells, and
  `chances` are its probabilities, both as (..., from, to).
- `held` counts the cells that may change as (region, class). `room` counts, as (region, from, to),
  those of them that the rules leave open to each transition.

Names are imported when first used, so that the command line can read `options` quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
