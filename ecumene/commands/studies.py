"""Commands that start, check and run whole studies."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Literal, get_args

from ecumene.cli.declare import Client, File, Group, OutFile, OutFolder, Value, Workers, command

Kind = Literal["cities", "exposure", "land_use", "panel_var"]
Sample = Literal["jobs", "grids", "cities", "land_use", "panel_var", "us_incomes"]
StudyFile = Annotated[str, File("The study file.", suffixes=(".toml",))]


@command("Run a study", group=Group.STUDIES)
def run(
    study: StudyFile,
    *,
    out: Annotated[
        Path | None, OutFolder("The output folder; results/ beside the study file by default.")
    ] = None,
    fresh: Annotated[bool, Value("Repeat every step, even if nothing has changed.")] = False,
    workers: Workers = None,
    client: Client = None,
) -> str:
    """Run a study file through to its tables, layers and report.html.

    A rerun repeats only the steps whose keys or input files have changed.
    """
    from ecumene.studies.running import run_study

    return str(run_study(study, out=out, fresh=fresh, workers=workers, client=client))


@command("Run the jobs and studies on samples", group=Group.STUDIES)
def demo(
    *,
    out: Annotated[Path, OutFolder("The folder for the samples and their results.")] = Path("demo"),
    kinds: Annotated[Sequence[Sample], Value("Run only the jobs, or only these studies.")] = (),
    workers: Workers = None,
) -> Iterator[str]:
    """Run the three jobs on a synthetic region, and then five longer studies.

    Each report is named as soon as it is ready. The studies find cities on population grids,
    model the growth of cities, compare logits of land use, and fit a panel VAR to synthetic
    districts and another to real US incomes.
    """
    from ecumene.commands import jobs
    from ecumene.sample import write_sample
    from ecumene.sample.jobs import JOBS, SYNTHETIC_NOTE
    from ecumene.studies.running import noting, run_study

    @cache
    def written(sample: str) -> Path:
        return write_sample(out, kinds=[sample])[0]

    for kind in dict.fromkeys(kinds or get_args(Sample)):
        if kind != "jobs":
            yield f"{written(kind)}\n{run_study(written(kind), workers=workers)}\n"
            continue
        for name, job in JOBS.items():
            written(job.sample)
            folder = out / "jobs" / name
            function = getattr(jobs, job.command.replace("-", "_"))
            with noting(SYNTHETIC_NOTE):
                said = job.run(function, out, folder, workers=workers)
            yield f"{job.line(out, folder)}\n{said}\n"


@command("Start a study file", group=Group.STUDIES)
def init(
    files: Annotated[Sequence[str], File("Your data files, or folders that hold them.")],
    *,
    kind: Annotated[Kind, Value("The kind of study.")] = "cities",
    out: Annotated[Path, OutFile("The new study file.", suffixes=(".toml",))] = Path("study.toml"),
) -> str:
    """Write a commented study file from your own files."""
    from ecumene.studies.starting import init_study

    written = init_study(files, kind=kind, out=out)
    return f"Wrote {written}. Read its guesses, then check it with: ecumene check {written}"


@command("Check a study file", group=Group.STUDIES)
def check(study: StudyFile) -> str:
    """List every problem in a study file and its inputs, without running it."""
    from ecumene.studies.checking import check_study, problem_error

    if problems := check_study(study):
        raise problem_error(study, problems)
    return f"{study}: no problems found."
