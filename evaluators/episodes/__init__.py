"""Simulates a line whose rarest failures are played alone, each in a short *episode* of its own.

A replication is a run of the *calm line*, which lacks the rare kinds of failure, plus their mean
effect. They are a Poisson process Φ along the work. Put them in one by one from the smallest, and
the totals f of a run telescope; Mecke's formula then gives

    E f(Φ) = f(calm) + ∫ E[ f(Φ below r, and one of size r) − f(Φ below r) ] ν(dr),

where ν is their rate by size. That is exact, however they overlap. An episode draws one term of the
integral: the same customers twice, with the smaller failures in both runs and the one of size r in
the first alone, until the line has recovered. The integral is sampled by strata.

    evaluator   the evaluator, which `auto` chooses for such a line
    streams     the customers of an episode, with the repairs added to their parts' work
    draw        an episode's failures, its weight and its length

`theory.rare_failures` chooses the kinds and the strata.
"""
