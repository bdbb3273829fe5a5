"""Graphical multiagent MDPs (Dolgov 2006, chapter 6)."""
