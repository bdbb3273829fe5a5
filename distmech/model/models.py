"""Every kind of model as one type, for type checkers. Importing it imports them all."""

from __future__ import annotations

from typing import TypeAlias

from distmech.model.auction import Auction
from distmech.model.graphical import Graphical

Model: TypeAlias = Auction | Graphical
