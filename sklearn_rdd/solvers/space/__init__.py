"""Several running variables, with the Hessian's operator norm at most B.

There is no grid. A function is described by its *jets*: its value and its gradient at each of some
nodes. The bound on the Hessian is a constraint on each pair of jets. Each data point is tied to a
node, and the function there is within B * distance² / 2 of the node's tangent plane. So

    worst-case bias  <=  nodal bias  +  sum_i |weight_i| * B * distance_i² / 2,

where the *nodal bias* is the worst case over the tangent planes, and the sum is the *remainder*.
More nodes shrink the remainder, and more pairs shrink the nodal bias. With any nodes and any pairs
the bound is valid.

In reading order:

- `pairs.py`: the constraint on a pair of jets.
- `nodes.py`: where the nodes go.
- `network.py`: nodes, points and pairs together, and the proof of a nodal bias.
- `layout.py`: the network for a design.
- `jet_bias.py`: the bias of given weights.
- `program.py`: the minimax weights on one network, and lower bounds on the MSE.
- `jets.py`: the search over windows, nodes and pairs.
"""
