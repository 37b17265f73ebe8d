from ._version import __version__ as __version__
from .findings import DataWarning as DataWarning
from .findings import Finding as Finding
from .io.convert import to_spiketrains as to_spiketrains
from .io.read import read_spiketrains as read_spiketrains
from .recording.check import check_spiketrains as check_spiketrains
