"""The options of `link_names`, and so its flags."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated, TypeAlias

from geo.core.errors import InputError
from geo.core.options import Column, Options, Table, Value

if TYPE_CHECKING:
    from geo.tables import TableLike

#: A column that both tables have, or the left table's and the right table's.
Columns: TypeAlias = str | tuple[str | None, str | None] | None
#: The options that name columns, and those of them that one table alone may have.
COLUMNS = ("name", "id", "country_column", "region", "alternatives", "population", "lon", "lat")
ONE_SIDED = ("id", "alternatives")


def _column(help: str, *, numeric: bool = False, advanced: bool = False) -> Column:
    return Column(help, of="left", numeric=numeric, advanced=advanced)


@dataclass(frozen=True, eq=False)
class Linking(Options):
    """The two tables, the columns that are compared, and how alike they must be."""

    left: Annotated["TableLike", Table("The places to be found.")]
    right: Annotated["TableLike", Table("The places to look among.")]
    _: KW_ONLY
    name: Annotated[Columns, _column("The place names.")] = "name"
    id: Annotated[Columns, _column("The ids; by default name, region and country.")] = None
    country_column: Annotated[Columns, _column("Only places in one country are compared.")] = None
    region: Annotated[Columns, _column("States or provinces, to tell homonyms apart.")] = None
    alternatives: Annotated[Columns, _column("Lists of other names.", advanced=True)] = None
    population: Annotated[Columns, _column("Populations, as evidence.", numeric=True)] = None
    lon: Annotated[Columns, _column("Longitudes, as evidence.", numeric=True)] = None
    lat: Annotated[Columns, _column("Latitudes, as evidence.", numeric=True)] = None
    review: Annotated["TableLike | None", Table("A review table with your decisions in it.")] = None
    min_similarity: Annotated[
        float, Value("The similarity that links a name with no other evidence.", advanced=True)
    ] = 0.9
    max_distance_km: Annotated[
        float, Value("Places further apart go to review.", advanced=True)
    ] = 50
    max_population_ratio: Annotated[
        float, Value("Places that differ more in size go to review.", advanced=True)
    ] = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        similarity, km, ratio = self.min_similarity, self.max_distance_km, self.max_population_ratio
        if not (0 < similarity <= 1 and km > 0 and ratio >= 1):
            raise InputError(
                f"Cannot link with min_similarity={similarity}, max_distance_km={km} and "
                f"max_population_ratio={ratio}. The first is above 0 and at most 1, the second "
                "above 0, and the third at least 1."
            )
