"""The description of a bench: frozen, validated records, and the parameters that can be fitted."""

# Pickles of earlier releases look for these names here.
from .camera import Camera as Camera
from .sorter import Demultiplexer as Demultiplexer
from .sorter import _AllModes as _AllModes
from .sources import Sources as Sources
