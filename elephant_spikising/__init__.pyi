from ._version import __version__ as __version__
from .findings import DataWarning as DataWarning
from .findings import Finding as Finding
from .recording.check import check_spiketrains as check_spiketrains
