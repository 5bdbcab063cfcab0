"""The command that fetches a country's open data."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from ecumene.cli.declare import File, Group, OutFolder, Value, command


@command("Download a country's open data", group=Group.STUDIES)
def download(
    country: Annotated[str, Value("The country's ISO code, such as KEN, or its English name.")],
    *,
    out: Annotated[Path, OutFolder("The folder for the data and their study.toml.")],
    years: Annotated[
        Sequence[int], Value("The years of the population grids; 2000, 2010 and 2020 by default.")
    ] = (),
    to: Annotated[int, Value("The year to project to.")] = 2050,
    admin_level: Annotated[int, Value("The zones: 0 is the country, and 1 its provinces.")] = 1,
    dry_run: Annotated[bool, Value("Only say how large the download is.")] = False,
    addresses: Annotated[
        str | None, File("Addresses to use in place of ours.", suffixes=(".toml",), advanced=True)
    ] = None,
) -> str:
    """Fetch a country's people, elevation, boundaries and national figures, and write their study.

    It says the size first. If it is interrupted, the same command goes on from where it stopped.
    Each licence and citation is recorded in SOURCES.md.
    """
    from ecumene.download.country import Request, download_country
    from ecumene.download.products import country_code, read_catalogue

    request = Request(
        country=country_code(country),
        folder=out.expanduser(),
        years=years or (2000, 2010, 2020),
        level=admin_level,
        to=to,
        catalogue=read_catalogue(addresses),
    )
    if study := download_country(request, dry_run=dry_run):
        return f"Wrote {study}. Run it with: ecumene run {study}"
    return "No more was downloaded. Leave out --dry-run to fetch these."
