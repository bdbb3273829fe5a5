"""The models of tabular and listed agents."""

from distmech.auction.agents.listed.model import Bidder as Bidder
from distmech.auction.agents.tabular.model import Agent as Agent
