"""Parties that lie, drop and swap, for `hushgrid run --adversary`. All other nodes are real."""

from hushgrid.testbed.adversaries.base import Adversary
from hushgrid.testbed.adversaries.broker import CoverProbe, Starve
from hushgrid.testbed.adversaries.cascade import FirstMix, LastMix, LyingReceipts

ADVERSARIES: dict[str, type[Adversary]] = {
    each.name: each for each in (LyingReceipts, LastMix, FirstMix, Starve, CoverProbe)
}
