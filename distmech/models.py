"""Every kind of model as one type, for type checkers. Importing it imports them all."""

from __future__ import annotations

from typing import TypeAlias

from distmech.auction.model import Auction
from distmech.planning.bilinear.model import Bilinear
from distmech.planning.decmdp.model import DecMDP
from distmech.planning.decpomdp.model import DecPOMDP
from distmech.planning.edicr.model import EDICR
from distmech.planning.game.model import Game
from distmech.planning.graphical.model import Graphical
from distmech.planning.population.model import Population

Model: TypeAlias = Auction | Graphical | Bilinear | DecMDP | Game | DecPOMDP | EDICR | Population
