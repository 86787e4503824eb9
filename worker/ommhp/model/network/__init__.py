"""The mathematics of networks.

Each pair of nodes is a Hawkes process, as an actor is elsewhere. Its weights are those of its
*block*: the pair of clusters that its two nodes are in. Each node has one belief.
"""
