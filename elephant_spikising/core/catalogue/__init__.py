"""Every finding that the package can give. The docs' table of findings is made from this package.

A kind is public and stays for good; its wording may change. One kind may have several notices.
"""

# ruff: noqa: F403, I001
from .reading import *
from .recording import *
from .activity import *
from .couplings import *
from .comparison import *
