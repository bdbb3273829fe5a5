"""Every kind of model as one type, for type checkers. Importing it imports them all."""

from __future__ import annotations

from typing import TypeAlias

from distmech.model.auction import Auction
from distmech.model.bilinear import Bilinear
from distmech.model.decmdp import DecMDP
from distmech.model.decpomdp import DecPOMDP
from distmech.model.edicr import EDICR
from distmech.model.game import Game
from distmech.model.graphical import Graphical
from distmech.model.population import Population

Model: TypeAlias = Auction | Graphical | Bilinear | DecMDP | Game | DecPOMDP | EDICR | Population
