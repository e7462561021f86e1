"""Jobs made by hand, with no run around them."""

import numpy as np

from stochjax.engines.doubts import Window
from stochjax.methods.jobs import Job, Pieces
from stochjax.methods.sampled import sums
from stochjax.methods.sampled.weighing import Terms
from stochjax.samplers.bits import split_mix
from stochjax.segments import pick


def untuned_job(proposal, size, seed=0):
    """Return a job with a piece of `size` draws for each member, whose centre and bets are 0."""
    members = np.arange(len(proposal.points.by_node))
    window = Window.of(proposal.question, proposal.bounds.margins)
    numbers = [pick(part, members) for part in Terms(size, proposal.question.objective.fewest, proposal.mass, *window)]
    keys, sizes = split_mix(np.full(len(members), seed, np.uint64), members), pick(size, members)
    pieces = Pieces(members, members, 0 * members, sizes, sizes * 1.0, keys, np.array(numbers, float))
    return Job(sums.of_tilted_draws if proposal.envelope else sums.of_plain_draws, (proposal,), pieces)
