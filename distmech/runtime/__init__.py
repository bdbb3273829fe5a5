"""Workers, in this process or on Ray. No other subpackage imports ray, and this one only when Ray is used."""

from distmech.runtime.cluster import Cluster
from distmech.runtime.in_process import InProcessPool
from distmech.runtime.runner import run
from distmech.runtime.work import Control, Done, Job, Pool, Shared, Traffic, stats_of

__all__ = ["Cluster", "Control", "Done", "InProcessPool", "Job", "Pool", "Shared", "Traffic", "run", "stats_of"]
