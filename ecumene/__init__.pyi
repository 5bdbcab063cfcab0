from .sample import write_sample as write_sample
from .studies.checking import check_study as check_study
from .studies.running import StudyResult as StudyResult
from .studies.running import run_study as run_study
from .studies.starting import init_study as init_study

__version__: str
