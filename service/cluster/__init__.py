"""Everything that touches Ray.

Ray ends a driver whose cluster dies, and reads its settings from the environment as it is imported. So the driver
is a child process, `driver`, and the caller holds a `Link` to it. `link`, `supervisor` and `runtime` run in the
caller and do not import Ray; `actors`, `simulators` and `capacity` run inside the cluster.
"""
