"""The last-event term of `model.sequence`: what follows what, and after how long.

From each event until its next, an actor is in a *wait*. The wait passes through bins of time, whose
edges are the `delays`. While it is in bin `b` after an event of type `q`, the one feature of *cell*
`b·types + q` is the inverse of the bin's length, and all others are zero. So a weight is a number
of events, as an excitation is. In a cluster's weights the cells come after the traces.

A *step* is one type, and another that comes next.
"""
